"""The seed and horizon of a run, checked alike for estimates and paths."""

import numbers
import secrets
from typing import Any

import numpy as np

from qlib import _checks
from qlib.simulation.process import Process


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
