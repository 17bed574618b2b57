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
    ``most_terms`` do not suffice.

    >>> round(invert_laplace(lambda s: 1 / (s + 1), 2.0), 6)  # exp(−t)
    0.135335
    """
    asked = _checks.points("t", t)
    t = asked.ravel()
    if np.any(t <= 0):
        raise ValueError(f"t must be above 0, got {t.min():g}")
    result = np.empty(len(t))
    octaves = np.ceil(np.log2(t))
    for octave in np.unique(octaves):
        group = octaves == octave
        marked = np.broadcast_to(at_jump, t.shape)[group]
        result[group] = _invert_octave(transform, t[group], jumps, marked, first_terms, most_terms)
    return _checks.like(asked, result)


def _invert_octave(
    transform: Transform, t: Array, jumps: bool, at_jump: Any, terms: int, most: int
) -> Array:
    half_period = 2 * t.max()
    shift = _DAMPING / half_period
    values = np.empty(0, complex)
    best, error = np.zeros(len(t)), np.full(len(t), np.inf)
    before = np.full((3, len(t)), np.inf)
    offsets = _CLEARANCE * np.arange(-4, 5)
    while True:
        fresh = shift + 1j * np.pi / half_period * np.arange(len(values), terms)
        blocks = np.array_split(fresh, -(-len(fresh) // 2048))
        values = np.concatenate([values, *map(transform, blocks)])
        k = np.arange(terms)
        series = values * np.exp(-36 * (k / terms) ** 6) / half_period
        series[0] /= 2
        open_ = np.flatnonzero(error > _TOLERANCE)
        phases = np.exp(1j * np.pi / terms * np.outer(k, offsets))
        for i in open_:
            near = t[i] + offsets * half_period / terms
            sums = (series * np.exp(1j * np.pi * t[i] / half_period * k)) @ phases
            f = np.exp(shift * near) * sums.real
            now = np.array([f[3::-1] @ _EXTRAPOLATE, f[4], f[5:] @ _EXTRAPOLATE])
            moved = abs(now - before[:, i])
            before[:, i] = now
            best[i], error[i] = now[2], max(moved[2], 0 if at_jump[i] else abs(now[2] - now[0]))
            if not jumps and moved[1] < error[i]:
                best[i], error[i] = now[1], moved[1]
        if error.max() <= _TOLERANCE or 2 * terms > most:
            break
        terms *= 2
    if error.max() > 5 * _TOLERANCE:
        worst = error.argmax()
        warnings.warn(
            f"the value at t = {t[worst]:g} may be off by {error[worst]:.0e}: the function has "
            "a jump or a sharp corner at or very near that point",
            AccuracyWarning,
            stacklevel=5,
        )
    return best


def invert_lattice(transform: Transform, step: float, size: int) -> Array:
    """P(X = k · step) for k < size, to about 1e-11, from E[exp(−sX)] of a lattice variable."""
    length = 4 * max(size, 8)
    decay = 26 / length
    s = (decay + 2j * np.pi * np.arange(length // 2 + 1) / length) / step
    values = np.concatenate([transform(part) for part in np.array_split(s, -(-len(s) // 2048))])
    return np.maximum(np.fft.irfft(values, length)[:size] * np.exp(decay * np.arange(size)), 0)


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
