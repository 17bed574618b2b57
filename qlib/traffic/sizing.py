"""The smallest buffer that meets a loss target."""

import math
import warnings
from collections.abc import Callable

from qlib import _checks
from qlib._errors import UnstableError
from qlib.traffic.replay import replay_link
from qlib.traffic.streams import MOST_LEVELS, Stream
from qlib.traffic.trace import Trace, TraceWarning

FEWEST_LOSSES = 10
LOOK_BELOW = 16


def smallest_buffer(traffic: Trace | Stream, *, speed: float, loss: float) -> int:
    """The least capacity at which a link with tail drop loses at most this share of the packets.

    Capacity is in packets, and counts the one being sent. For a trace it is found by replay, and
    describes that trace alone. One more place can then lose *more*, by admitting a long packet
    that shuts out several short ones; so the search goes on down until 16 capacities in a row
    have failed.

    Parameters
    ----------
    traffic
        A trace, or a stream fitted to one; with sizes.
    speed
        Bits per second.
    loss
        From 1e-100 to 1. For a trace it may be 0.

    Raises
    ------
    UnstableError
        If a stream overloads the link so much that no buffer meets the target.
    ValueError
        If a stream needs a capacity above 262,144, or more work than its solver allows.

    Warns
    -----
    TraceWarning
        If the target is above 0 but allows the trace fewer than 10 lost packets: the trace is
        too short to tell it from no loss at all.

    Examples
    --------
    >>> from qlib.traffic import BatchStream
    >>> smallest_buffer(Trace(times=[0, 0, 0, 5], sizes=1000), speed=8000, loss=0)
    3
    >>> smallest_buffer(BatchStream(batch_rate=90, batch=1, sizes=1250), speed=1e6, loss=1e-6)
    57
    """
    loss = _checks.probability("loss", loss)
    if isinstance(traffic, Trace):
        return _by_replay(traffic, speed, loss)
    if not isinstance(traffic, Stream):
        raise TypeError(f"traffic must be a Trace or a Stream, got {_checks.shown(traffic)}")
    if loss < 1e-100:
        raise ValueError(f"loss must be at least 1e-100 for a stream, got {loss:g}")
    load = traffic.link(speed=speed, capacity=1).load
    if load > 1 and loss <= 1 - 1 / load:
        raise UnstableError(
            f"at load {load:.6g} every buffer loses over {1 - 1 / load:.3g} of the packets, "
            f"but loss is {loss:g}"
        )

    def lost(capacity: int) -> float:
        return traffic.link(speed=speed, capacity=capacity).solve().loss_probability

    return _crossing(lost, loss, MOST_LEVELS)


def _by_replay(trace: Trace, speed: float, loss: float) -> int:
    def lost(capacity: int) -> float:
        return replay_link(trace, speed=speed, capacity=capacity).loss_probability

    best = capacity = _crossing(lost, loss, len(trace))
    while capacity > max(best - LOOK_BELOW, 1):
        capacity -= 1
        best = capacity if lost(capacity) <= loss else best
    if 0 < loss * len(trace) < FEWEST_LOSSES:
        warnings.warn(
            f"a trace of {len(trace):,} packets is too short for a loss of {loss:g}, which needs "
            f"{FEWEST_LOSSES / loss:,.0f} at the very least",
            TraceWarning,
            stacklevel=3,
        )
    return best


def _crossing(lost: Callable[[int], float], target: float, most: int) -> int:
    """A capacity that meets the target while the one below it does not.

    Loss falls about geometrically, so a line through the logarithms of the last two tries lands
    close, and spares a model most of the costly solves that bisection would ask for.
    """
    low, high, capacity = 0, most + 1, 1
    tries = [(0, 1.0)]
    while high - low > 1:
        tries.append((capacity, lost(capacity)))
        low, high = (low, capacity) if tries[-1][1] <= target else (capacity, high)
        (a, at_a), (b, at_b) = tries[-2:]
        guess = math.inf
        if min(at_a, at_b, target) > 0 and (slope := math.log(at_b / at_a) / (b - a)) < 0:
            guess = b + math.log(target / at_b) / slope
        if high > most:
            guess = min(max(guess, 1.1 * low), 8 * low)
        elif not low <= guess <= high or (len(tries) > 20 and len(tries) % 2):
            guess = (low + high) / 2
        capacity = min(max(math.ceil(guess), low + 1), high - 1)
    if high > most:
        raise ValueError(f"a loss of {target:g} needs a capacity above the limit of {most:,}")
    return high
