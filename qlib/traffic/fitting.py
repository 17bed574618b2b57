"""Four ways to fit a stream to a trace. Each keeps the trace's rate and its sample of sizes."""

import math

import numpy as np
from scipy import optimize, special

from qlib import _checks
from qlib._checks import Array
from qlib._errors import UnstableError
from qlib.models.slotted_fit import fit_batch
from qlib.traffic.replay import replay_slotted
from qlib.traffic.streams import BatchStream, ModulatedStream
from qlib.traffic.trace import Trace, checked, count_moments

FEWEST_PACKETS = 50
FEWEST_WINDOWS = 16
HIGHEST_PEAK = 100
"""The most that a source may send while on, in mean rates of the whole stream. Beyond that it is
a batch to any link that the stream loads, and only slows the solver."""


def fit_poisson(trace: Trace) -> BatchStream:
    """The Poisson stream with the trace's rate: batches of one.

    >>> fit_poisson(Trace(times=[0, 1, 1.5, 2, 8])).rate
    0.5
    """
    return BatchStream(batch_rate=checked(trace).rate, batch=1, sizes=trace.sizes)


def fit_slot_counts(trace: Trace, *, load: float, nearest: bool = False) -> BatchStream:
    """The batch Poisson stream whose packets per slot have the trace's first three moments.

    Those moments fix the mean and variance of the slotted queue *if* slots are independent. The
    fit is blind to any correlation between slots.

    Parameters
    ----------
    trace
        With at least 50 packets.
    load
        Above 0 and below 1. A slot lasts ``load`` mean gaps.
    nearest
        If no batch law fits, take the nearest and say so in its ``note``.

    Raises
    ------
    ValueError
        If no batch law fits, as when the counts vary less than Poisson counts.

    Examples
    --------
    >>> from qlib.traffic import example_trace
    >>> video = example_trace()
    >>> stream = fit_slot_counts(video, load=0.5)
    >>> round(stream.dispersion(1.0) / video.dispersion(0.5 / video.rate), 9)
    1.0
    """
    load = _load(trace, load)
    mean, variance, third = count_moments(trace, load / trace.rate)
    companions = variance / mean - 1
    pairs = third / mean - 3 * companions - 1
    faults = (
        f"the slot counts vary less than Poisson counts: variance / mean is {variance / mean:.4g}",
        "the slot counts are less skewed than those of any batch law with their variance",
    )
    return _batches(trace, load, companions, pairs, faults, nearest)


def fit_queue_moments(trace: Trace, *, load: float, nearest: bool = False) -> BatchStream:
    """The batch Poisson stream that gives the slotted queue the mean and variance of a replay.

    This is the proposal of Likhttsinder, Moiseev and Privalov. The batches stand in for the
    trace's correlation as the queue feels it at this load; nothing makes them right at another.

    Parameters
    ----------
    trace, load, nearest
        As for ``fit_slot_counts``.

    Raises
    ------
    ValueError
        If no batch law fits, as when the trace queues less than a Poisson stream.

    Examples
    --------
    >>> from qlib.traffic import example_trace
    >>> video = example_trace()
    >>> model = fit_queue_moments(video, load=0.5).slotted(load=0.5)
    >>> round(model.variance_queue / replay_slotted(video, load=0.5).variance_queue, 6)
    1.0
    """
    load = _load(trace, load)
    seen = replay_slotted(trace, load=load)
    companions = 2 * (1 - load) * seen.mean_queue / load - load
    base = _queue_moments(load, companions, 0)[1]
    pairs = (seen.variance_queue - base) * 3 * (1 - load) / load
    faults = (
        f"the trace queues less than a Poisson stream: its mean queue is {seen.mean_queue:.4g}, "
        f"against {_queue_moments(load, 0, 0)[0]:.4g}",
        "the queue varies less than that of any batch law with its mean",
    )
    return _batches(trace, load, companions, pairs, faults, nearest)


def _enough(trace: Trace) -> None:
    if len(checked(trace)) < FEWEST_PACKETS:
        raise ValueError(f"trace must have at least {FEWEST_PACKETS} packets, got {len(trace)}")


def _load(trace: Trace, load: float) -> float:
    _enough(trace)
    if _checks.positive("load", load) >= 1:
        raise UnstableError(f"load must be below 1 for a steady state, got {load:g}")
    return float(load)


def _queue_moments(load: float, companions: float, pairs: float) -> tuple[float, float]:
    """The slotted queue's mean and variance, from E[X] and E[X(X − 1)] as in ``fit_batch``."""
    mean = load * (load + companions) / (2 * (1 - load))
    spread = load * (pairs + 3 * load * companions + load**2) / (3 * (1 - load))
    return mean, mean**2 + mean + spread


def _batches(
    trace: Trace, load: float, companions: float, pairs: float, faults: tuple[str, str], near: bool
) -> BatchStream:
    below = math.floor(companions)
    least, note = below * (2 * companions - below - 1), ""
    if companions < 1e-9:
        note, companions, pairs = faults[0], 0, 0
    elif pairs < least:
        note, pairs = faults[1], least
    if note and not near:
        raise ValueError(f"no batch law fits at load {load:g}, as {note}; try nearest=True")
    mean, variance = _queue_moments(load, companions, pairs)
    queue = fit_batch(load=load, mean_queue=mean, variance_queue=variance)
    rate = queue.batch_rate * trace.rate / load
    return BatchStream(batch_rate=rate, batch=queue.batch, sizes=trace.sizes, note=note)


def fit_modulated(trace: Trace, *, sources: int = 3) -> ModulatedStream:
    """A steady Poisson stream plus a few on-off sources, fitted to counts at all time scales.

    Least squares matches the variance of the number of packets in a window, and with less weight
    its third moment, for windows from half a mean gap to a sixteenth of the trace. Each source
    covers one band of those scales. The search is local, from fixed starts, so it is repeatable.
    Such a stream's dispersion rises from 1 as windows widen, so it cannot follow traffic that is
    smoother than Poisson, or periodic; ``note`` reports a miss by more than a factor of 1.5.

    Parameters
    ----------
    trace
        With at least 50 packets.
    sources
        The most on-off sources, from 1 to 4. Each doubles the phases, and is kept only if it
        improves the fit.

    Examples
    --------
    >>> from qlib.traffic import example_trace
    >>> len(fit_modulated(example_trace(), sources=1).rates)
    2
    """
    _enough(trace)
    sources = _checks.whole("sources", sources, 1, 4)
    # Time is in mean gaps from here on, so that the search is the same for every trace.
    longest = (len(trace) - 1) / FEWEST_WINDOWS
    widths = np.geomspace(0.5, longest, 20)
    mean, variance, third = np.transpose([count_moments(trace, w / trace.rate) for w in widths])
    dispersion = np.maximum(variance / mean, 1e-3)
    seen = _features(widths, np.maximum(dispersion, 1), third / mean)
    # A variance from n windows is uncertain by about √(2/n); no scale is trusted beyond 15%.
    trust = 1 / np.sqrt(1 + 2 * widths / (len(trace) - 1) / 0.15**2)

    def misfit(x: Array) -> Array:
        return np.tile(trust, 2) * (_features(widths, *_cumulants(widths, *_sources(x))) - seen)

    best, cost = np.zeros(0), float(np.sum(misfit(np.zeros(0)) ** 2))
    for count in range(1, sources + 1):
        bounds = np.tile([[-9, -7, -math.log(longest)], [6, math.log(HIGHEST_PEAK), 2]], count)
        starts = [np.append(best, [-2, 1, r]) for r in np.linspace(1, -math.log(longest / 2), 5)]
        fits = [optimize.least_squares(misfit, x, bounds=bounds, max_nfev=60) for x in starts]
        found = min(fits, key=lambda fit: fit.cost)
        if 2 * found.cost > 0.9 * cost - 0.02:
            break
        best, cost = found.x, 2 * found.cost

    means, on, speeds = _sources(best)
    generator, rates = np.zeros((1, 1)), np.array([1 - means.sum()])
    for share, p, r in zip(means, on, speeds, strict=True):
        switch = r * np.array([[-p, p], [1 - p, p - 1]])
        generator = np.kron(generator, np.eye(2)) + np.kron(np.eye(len(rates)), switch)
        rates = np.add.outer(rates, [0, share / p]).ravel()
    misses = np.abs(np.log(_cumulants(widths, means, on, speeds)[0] / dispersion))
    worst = np.argmax(trust * misses)
    note = (
        f"the dispersion is missed by a factor of {math.exp(misses[worst]):.3g} "
        f"in windows of {widths[worst] / trace.rate:.2g} s"
    )
    return ModulatedStream(
        generator=generator * trace.rate,
        rates=rates * trace.rate,
        sizes=trace.sizes,
        note=note if trust[worst] * misses[worst] > math.log(1.5) else "",
    )


def _sources(x: Array) -> tuple[Array, Array, Array]:
    """Each source's share of the packets, share of time on, and sum of its switching rates.

    Any ``x`` gives a valid stream: the shares leave some packets to the steady part, and a
    source's rate while on exceeds its mean.
    """
    weights, excess, speeds = x.reshape(-1, 3).T
    means = special.softmax(np.append(weights, 0))[:-1]
    return means, means / (means + np.exp(excess)), np.exp(speeds)


def _cumulants(widths: Array, means: Array, on: Array, speeds: Array) -> tuple[Array, Array]:
    """The second and third cumulants of the count in a window, each over its mean."""
    x, peaks = np.outer(widths, speeds), means / on
    variance = peaks**2 * on * (1 - on)
    # A source's central moments decay as exp(−speed × span), integrated here over the window.
    twice = 2 * (x + np.expm1(-x)) / x**2
    thrice = np.where(x < 1e-2, 1 - x / 2, 6 * (2 * x + (x + 2) * np.expm1(-x)) / x**3)
    second = widths * (twice @ variance)
    return 1 + second, 1 + 3 * second + widths**2 * (thrice @ (variance * peaks * (1 - 2 * on)))


def _features(widths: Array, second: Array, third: Array) -> Array:
    """What is matched. Skewness is hard to measure in few windows, so it counts for less."""
    return np.append(np.log(second), 0.5 * np.arcsinh(third / second**1.5 / np.sqrt(widths)))
