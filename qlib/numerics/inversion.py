"""Numerical inversion of Laplace transforms and generating functions."""

import math
import warnings
from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import Any

import numpy as np

from qlib import _checks
from qlib._checks import Array
from qlib._errors import AccuracyWarning

Transform = Callable[[Any], Any]

_TOLERANCE = 2e-7
_DAMPING = 11.5  # aliasing is exp(−2 · 11.5), about 1e-10
_CLEARANCE = 24  # the smoothing kernel is negligible this many grid steps from its centre
_EXTRAPOLATE = np.array([4.0, -6.0, 4.0, -1.0])  # the cubic through 1, 2, 3, 4, taken at 0


def invert_laplace(
    transform: Transform,
    t: Any,
    *,
    jumps: bool = False,
    at_jump: Any = False,
    first_terms: int = 64,
    most_terms: int = 2**19,
) -> Any:
    """f(t) to 1e-6, from the Laplace transform of a real function f bounded by about 1.

    ``transform`` takes an array of complex s, and every t is positive. The Bromwich integral
    is summed as a Fourier series under a smooth filter, and the terms double until the result
    settles. A series converges slowly at a corner of f, and to the midpoint at a jump, so f is
    also extrapolated from each side. Pass ``jumps`` if f may have any, and mark in ``at_jump``
    the t known to lie on one: the value there is the limit from the right. ``first_terms`` must
    resolve any ripple that f is known to have. Warns with ``AccuracyWarning`` if
    ``most_terms`` do not suffice. Raises ``ValueError`` for a t outside 1e-300 to 1e300, for
    terms outside 2 to 2²², or if ``transform`` does not give a finite number for each s.

    >>> round(invert_laplace(lambda s: 1 / (s + 1), 2.0), 6)  # exp(−t)
    0.135335
    """
    if not callable(transform):
        raise TypeError(f"transform must be a function of s, got {_checks.shown(transform)}")
    asked = _checks.points("t", t)
    t = asked.ravel()
    for bad in t[(t < 1e-300) | (t > 1e300)][:1]:
        raise ValueError(f"t must be above 0 (from 1e-300 to 1e300), got {bad:g}")
    most = _checks.whole("most_terms", most_terms, 2, 2**22)
    first = _checks.whole("first_terms", first_terms, 2, most)
    marked = _checks.array("at_jump", at_jump, ndim=None) > 0
    if marked.ndim and marked.shape != asked.shape:
        raise ValueError(f"at_jump must have the shape of t, {asked.shape}, got {marked.shape}")
    marked = np.broadcast_to(marked, asked.shape).ravel()
    result, error = np.empty(len(t)), np.empty(len(t))
    # Times within a factor of 2 share a series. Jumps make it long, and then 8 is the better trade.
    groups = np.ceil(np.log2(t))
    if jumps:
        groups = np.ceil((groups - groups.max(initial=-np.inf)) / 3)
    for label in np.unique(groups):
        at = groups == label
        result[at], error[at] = _invert_group(transform, t[at], jumps, marked[at], first, most)
    if error.max(initial=0) > 5 * _TOLERANCE:
        warnings.warn(
            f"the value at t = {t[error.argmax()]:g} may be off by {error.max():.0e}: the function "
            "has a jump or a sharp corner at or very near that point",
            AccuracyWarning,
            stacklevel=2,
        )
    return _checks.like(asked, result)


def _evaluated(transform: Transform, s: Any) -> Any:
    """The transform at each s, in blocks that bound the memory it needs."""
    blocks = np.array_split(s, -(-len(s) // 2048))
    values = np.hstack([transform(block) for block in blocks])
    if values.shape != s.shape or values.dtype.kind not in "iufc" or not np.isfinite(values).all():
        raise ValueError(
            f"transform must give a finite number for each s, got {_checks.shown(values)} for "
            f"{len(s):,} values of s with real part {s[0].real:g}"
        )
    return values


def _invert_group(
    transform: Transform, t: Array, jumps: bool, at_jump: Any, terms: int, most: int
) -> tuple[Array, Array]:
    """The values at these times, and how far off each may be."""
    half_period = 2 * t.max()
    shift = _DAMPING / half_period
    values = np.empty(0, complex)
    best, error = np.zeros(len(t)), np.full(len(t), np.inf)
    before = np.full((3, len(t)), np.inf)
    offsets = np.append(_CLEARANCE * np.arange(-4, 5), [-5, -2, 2, 5])
    while True:
        fresh = shift + 1j * np.pi / half_period * np.arange(len(values), terms)
        values = np.append(values, _evaluated(transform, fresh))
        k = np.arange(terms)
        series = values * np.exp(-36 * (k / terms) ** 6) / half_period
        series[0] /= 2
        open_ = np.flatnonzero(error > _TOLERANCE)
        phases = np.exp(1j * np.pi / terms * np.outer(k, offsets))
        for i in open_:
            near = t[i] + offsets * half_period / terms
            sums = (series * np.exp(1j * np.pi * t[i] / half_period * k)) @ phases
            f = np.exp(shift * near) * sums.real
            now = np.array([f[3::-1] @ _EXTRAPOLATE, f[4], f[5:9] @ _EXTRAPOLATE])
            moved = abs(now - before[:, i])
            before[:, i] = now
            best[i], error[i] = now[2], max(moved[2], 0 if at_jump[i] else abs(now[2] - now[0]))
            # Among dense jumps neither side is smooth. The middle is then off by no more than
            # the rise across the kernel, since a jump close by would show in that.
            doubt = max(moved[1], np.ptp(f[9:]) / 2 if jumps else 0)
            if doubt < error[i]:
                best[i], error[i] = now[1], doubt
        if error.max() <= _TOLERANCE or 2 * terms > most:
            return best, error
        terms *= 2


def invert_lattice(transform: Transform, step: float, size: int) -> Array:
    """P(X = k · step) for k < size, to about 1e-11, from E[exp(−sX)] of a lattice variable."""
    length = 4 * max(size, 8)
    decay = 26 / length
    s = (decay + 2j * np.pi * np.arange(length // 2 + 1) / length) / step
    values = _evaluated(transform, s)
    return np.maximum(np.fft.irfft(values, length)[:size] * np.exp(decay * np.arange(size)), 0)


def lattice_cdf(transform: Transform, step: Any, t: Array) -> Array:
    """P(X ≤ t) for a variable whose values are multiples of ``step``."""
    index = np.floor(np.maximum(t, -step) / step + 1e-9).astype(int)
    cdf = np.cumsum(invert_lattice(transform, step, index.max(initial=0) + 1))
    return np.where(index < 0, 0.0, np.minimum(cdf[index], 1))


def common_step(values: Iterable[float], finest: int = 100_000) -> float | None:
    """The largest step of which all values are multiples, up to rounding.

    None if it would be finer than the largest value over ``finest``.
    """
    ordered = sorted(values)
    largest, parts = ordered[-1], 1
    for value in ordered:
        ratio = Fraction(value / largest).limit_denominator(finest)
        parts = math.lcm(parts, ratio.denominator)
        if parts > finest or abs(ratio - value / largest) > 1e-14:
            return None
    return largest / parts
