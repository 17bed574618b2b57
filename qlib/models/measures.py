"""The steady-state measures that every queue of customers reports."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from qlib._checks import Array, frozen
from qlib._display import Tabular


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class QueueMeasures(Tabular):
    """A queue in its steady state. Times are in the unit of the model's rates.

    Attributes
    ----------
    pmf
        The share of time with 0, 1, 2, ... customers in the system.
    mean_number, mean_queue
        The mean number in the system, and the mean number waiting.
    mean_wait, mean_sojourn
        The mean time of an accepted customer before service, and in the system.
    loss_probability
        The share of offered customers turned away.
    throughput
        Customers served per unit of time.
    utilization
        The share of time that a server is busy.
    """

    pmf: Array
    mean_number: float
    mean_queue: float
    mean_wait: float
    mean_sojourn: float
    loss_probability: float
    throughput: float
    utilization: float


def nobody_enters(capacity: int, mean_service: float, *, loss: float) -> dict[str, Any]:
    """The queue measures of a system that stays empty."""
    zeros = ("mean_number", "mean_queue", "mean_wait", "throughput", "utilization")
    return dict.fromkeys(zeros, 0.0) | {
        "pmf": frozen(np.arange(capacity + 1) == 0),
        "mean_sojourn": mean_service,
        "loss_probability": loss,
    }
