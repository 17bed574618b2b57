"""Queueing models by three independent routes: as printed, exact and simulated."""

import importlib
from typing import Any

_HOMES = {
    "AccuracyWarning": "_errors",
    "ShortRunWarning": "_errors",
    "UnstableError": "_errors",
    "Duration": "laws",
    "erlang": "laws",
    "exponential": "laws",
    "hyperexponential": "laws",
    "observed": "laws",
    "ManagedQueue": "models.managed",
    "BatchQueue": "models.batch",
    "ModulatedQueue": "models.modulated",
    "OnOffSources": "models.on_off",
    "Multiplexer": "models.on_off",
    "SlottedQueue": "models.slotted",
    "fit_batch": "models.slotted_fit",
    "FluidQueue": "models.fluid",
    "DiscreteQueue": "models.discrete",
    "Tandem": "models.tandem",
    "ClosedNetwork": "models.closed_network",
    "synthesize": "models.synthesis",
    "MarkovQueue": "models.markov",
    "OpenNetwork": "models.open_network",
    "read_trace": "traffic",
    "ensemble": "simulation.ensembles",
    "Estimate": "simulation.intervals",
    "sample_path": "simulation.paths",
    "simulate": "simulation.run",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    """Import on first use: SciPy and Numba take seconds to load, and the command needs neither."""
    if name in _HOMES:
        return getattr(importlib.import_module(f"qlib.{_HOMES[name]}"), name)
    if name in ("numerics", "papers", "report", "traffic"):
        return importlib.import_module(f"qlib.{name}")
    raise AttributeError(f"module 'qlib' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
