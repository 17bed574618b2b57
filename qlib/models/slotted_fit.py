"""The inverse of ``SlottedQueue``: a batch law from the load and two moments of the queue.

Let X be the number of companions that a random customer has in its batch. At a given load the
mean queue fixes E[X], and then the variance fixes E[X(X − 1)]. Every law of X on 0, 1, 2, ...
comes from a batch law, so the question is which two moments whole numbers can have.
"""

import math
from fractions import Fraction

from qlib import _checks
from qlib.models.slotted import MOST_BATCH, SlottedQueue

_ROUNDING = Fraction(_checks.ROUNDING)
_DUST = Fraction(1, 10**12)  # a relative difference that only rounding can have made


def fit_batch(*, load: float, mean_queue: float, variance_queue: float) -> SlottedQueue:
    """A ``SlottedQueue`` with this load, and this mean and variance of the queue.

    One exists exactly when three conditions hold.

    1. The mean is at least load²/(2(1 − load)), which single arrivals give.
    2. The variance is at least that of batches of two neighbouring sizes with this mean queue.
    3. If the mean is that of single arrivals, so is the variance.

    Usually many laws fit. The one returned mixes single customers with bursts of two neighbouring
    sizes. Of all that fit, it gives the queue the smallest third moment, so expect its far tail
    to be on the hopeful side.

    Parameters
    ----------
    load
        The mean number of customers who arrive in a slot, above 0 and below 1.
    mean_queue, variance_queue
        The moments of the queue at the end of a slot. They are met to 1e-8 relative, up to load
        0.99999.

    Returns
    -------
    SlottedQueue
        Its ``batch`` is a ``{size: probability}`` dictionary of at most three sizes.

    Raises
    ------
    ValueError
        If a condition fails, saying which and giving the bound, or if a batch would pass 1e15.
    UnstableError
        If the load is 1 or more.

    Examples
    --------
    >>> queue = fit_batch(load=0.5, mean_queue=2, variance_queue=20)
    >>> {size: round(chance, 4) for size, chance in queue.batch.items()}
    {1: 0.9655, 12: 0.0211, 13: 0.0134}
    >>> round(queue.solve().variance_queue, 9)
    20.0
    """
    # Exact arithmetic, because the moments of X are small differences near the bounds.
    rho = Fraction(_checks.positive("load", load))
    mean = Fraction(_checks.nonnegative("mean_queue", mean_queue))
    variance = Fraction(_checks.nonnegative("variance_queue", variance_queue))
    _checks.stable(float(rho))

    least_mean = rho**2 / (2 * (1 - rho))
    if mean < least_mean * (1 - _ROUNDING):
        raise ValueError(
            f"mean_queue must be at least {float(least_mean):.10g} at load {float(rho):g}, got "
            f"{float(mean):.10g}: single Poisson arrivals give that, and batches only add to it"
        )
    mean = max(mean, least_mean)
    companions = 2 * (1 - rho) * mean / rho - rho
    _check_size(companions + 1, mean, variance)

    # The variance is base + slope × E[X(X − 1)], and that moment is least on neighbouring values.
    slope = rho / (3 * (1 - rho))
    base = mean**2 + mean + slope * (3 * rho * companions + rho**2)
    below = math.floor(companions)
    least_pairs = below * (2 * companions - below - 1)
    least_variance = base + slope * least_pairs
    setting = f"at load {float(rho):g} with mean_queue {float(mean):.10g}"
    if variance < least_variance * (1 - _ROUNDING):
        raise ValueError(
            f"variance_queue must be at least {float(least_variance):.10g} {setting}, got "
            f"{float(variance):.10g}: the most even batches of whole sizes give that"
        )
    pairs = (variance - base) / slope
    if variance <= least_variance * (1 + _DUST):
        pairs = least_pairs
    if mean <= least_mean * (1 + _DUST):
        if variance > least_variance * (1 + _ROUNDING):
            raise ValueError(
                f"variance_queue must be {float(least_variance):.10g} {setting}, got "
                f"{float(variance):.10g}: only single arrivals give so small a mean"
            )
        return SlottedQueue(batch_rate=float(rho), batch={1: 1.0})

    # X is 0, j or j + 1, where j and j + 1 bracket E[X²]/E[X].
    ratio = 1 + pairs / companions
    _check_size(ratio + 1, mean, variance)
    if abs(ratio - round(ratio)) < _DUST * ratio:
        ratio = Fraction(round(ratio))
    j = math.floor(ratio)
    shares = {j + 1: companions * (j + 1 - ratio) / j, j + 2: companions * (ratio - j) / (j + 1)}
    if (singles := 1 - sum(shares.values(), Fraction())) > _DUST:
        shares = {1: singles, **shares}
    rates = {size: rho * share / size for size, share in shares.items() if share > 0}
    total = sum(rates.values())
    batch = {size: float(rate / total) for size, rate in rates.items()}
    return SlottedQueue(batch_rate=float(total), batch=batch)


def _check_size(size: Fraction, mean: Fraction, variance: Fraction) -> None:
    if size > MOST_BATCH:
        raise ValueError(
            f"mean_queue {float(mean):g} and variance_queue {float(variance):g} need batches "
            f"above the limit of {MOST_BATCH:g} at this load"
        )
