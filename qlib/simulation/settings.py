"""The seed, horizon and progress bar of a run, alike for estimates, ensembles and paths."""

import numbers
import secrets
from typing import Any

import numpy as np
from tqdm import tqdm

from qlib import _checks
from qlib.simulation.process import Process

_QUIET_SECONDS = 5


def checked_seed(seed: Any) -> int:
    if seed is None:
        return secrets.randbits(32)
    if isinstance(seed, bool) or not isinstance(seed, numbers.Integral):
        raise TypeError(f"seed must be a whole number, 0 or more, got {_checks.shown(seed)}")
    if int(seed) < 0:
        raise ValueError(f"seed must be a whole number, 0 or more, got {seed}")
    return int(seed)


def stream(seed: int, replication: int) -> np.random.Generator:
    """The random numbers of one replication, independent of every other's."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(replication,)))


def progress_bar(shown: bool, **options: Any) -> Any:
    """A bar that appears once the work has taken a while."""
    silent: Any = {} if shown else {"disable": True}  # else TQDM_DISABLE decides
    return tqdm(desc="Simulating", delay=_QUIET_SECONDS, leave=False, **options, **silent)


def checked_horizon(kind: type[Process], model: Any, horizon: Any, most_events: float) -> float:
    length = _checks.positive("horizon", horizon)
    if kind.discrete_time and not length.is_integer():
        raise ValueError(f"horizon must be a whole number of slots, got {length:g}")
    rate = kind.event_rate(model)
    if rate * length > most_events:
        raise ValueError(
            f"horizon must be at most {most_events / rate:.3g} for this model, which is "
            f"{most_events:.3g} events, got {length:g}"
        )
    return length
