"""Comparisons between what a paper prints and what is recomputed."""

from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from typing import Any

import numpy as np

from qlib import _checks
from qlib.report.prose import number


class ClaimError(AssertionError):
    """The prose of a notebook and its computation disagree."""


@dataclass(frozen=True)
class Check:
    """One comparison: whether it passed, and its two sides and tolerance as text."""

    passed: bool
    printed: str
    found: str
    tolerance: str

    def __bool__(self) -> bool:
        return self.passed


def _half_unit(printed: str) -> tuple[float, float, int]:
    """A printed number, half a unit in its last place, and its count of digits."""
    if not isinstance(printed, str):
        raise TypeError(f"printed must be a string, which keeps its precision, got {printed!r}")
    try:
        value = Decimal(printed)
        _, digits, power = value.as_tuple()
        return float(value), 0.5 * 10.0 ** int(power) * (1 + 1e-9), len(digits)
    except (InvalidOperation, ValueError):
        raise ValueError(f"printed must be a number such as '0.250', got {printed!r}") from None


def rounds_to(printed: str, **routes: Any) -> Check:
    """Whether every recomputed value gives the printed number, to its printed precision.

    >>> bool(rounds_to("0.539", exact=0.53925)), bool(rounds_to("0.5390", exact=0.53925))
    (True, False)
    """
    value, slack, digits = _half_unit(printed)
    if not routes:
        raise TypeError("rounds_to needs a value to compare with, such as exact=0.53925")
    found = [f"{number(float(x), digits + 1)} ({k.replace('_', ' ')})" for k, x in routes.items()]
    passed = all(abs(float(x) - value) <= slack for x in routes.values())
    return Check(passed, printed, ", ".join(found), "half a unit of the last digit")


def within_error(printed: str, *, exact: float, standard_error: float) -> Check:
    """Whether a printed simulation result lies within its sampling error of the exact value.

    The margin is 3.3 standard errors plus the rounding: a sound run misses it once in a
    thousand, so a table of fifty sound results is seldom blamed for one.
    """
    value, slack, digits = _half_unit(printed)
    margin = slack + 3.3 * _checks.nonnegative("standard_error", standard_error)
    return Check(
        bool(abs(exact - value) <= margin),
        printed,
        f"{number(float(exact), digits + 1)} (exact)",
        f"± {number(margin, 2)}, its sampling error and rounding",
    )


def agrees(
    formula: Any, reference: Any, *, against: str, rel: float = 1e-8, abs: float = 0.0
) -> Check:
    """Whether a printed formula's values match independent ones, described by ``against``.

    Both are numbers or arrays of one shape, real or complex. NaN and infinity never agree.

    >>> agrees([0.5, 0.3], [0.5, 0.25], against="exact").printed
    '0.3000 (the worst of 2 values)'
    """
    ours, theirs = np.asarray(formula, dtype=complex), np.asarray(reference, dtype=complex)
    if ours.size == 0 or (theirs.ndim and theirs.shape != ours.shape):
        raise ValueError(f"cannot compare shapes {ours.shape} and {theirs.shape}")
    ours, theirs = ours.ravel(), np.broadcast_to(theirs, ours.shape).ravel()
    with np.errstate(all="ignore"):
        misses = np.abs(ours - theirs) / (abs + rel * np.abs(theirs) + 1e-320)
    misses[~(np.isfinite(ours) & np.isfinite(theirs))] = np.inf
    passed = bool(misses.max() <= 1)
    # When all agree the worst point is picked by rounding noise, which differs between machines.
    i = int(np.argmax(np.abs(theirs) > abs + 1e-300) if passed else misses.argmax())
    where = f" ({'one' if passed else 'the worst'} of {ours.size} values)" * (ours.size > 1)
    bounds = [f"{x:.0e} {kind}" for x, kind in ((rel, "relative"), (abs, "absolute")) if x]
    tolerance = " plus ".join(bounds).replace("e-0", "e-") or "equality"
    found = f"{_value(theirs[i], abs)} ({against})"
    return Check(passed, _value(ours[i], abs) + where, found, tolerance)


def _value(z: complex, noise: float) -> str:
    if not np.isfinite(z):
        return "undefined"
    real = number(z.real if abs(z.real) > noise else 0)
    if abs(z.imag) <= 1e-12 * abs(z.real) + noise:
        return real
    return f"{real} {'+' if z.imag > 0 else '−'} {number(abs(z.imag))}i"


def holds(condition: Any, *, found: str, printed: str = "") -> Check:
    """A computed yes or no, for an identity, an ordering or a bound. ``found`` is the evidence."""
    if not isinstance(condition, bool | np.bool_):
        raise TypeError(f"condition must be True or False, got {_checks.shown(condition)}")
    return Check(bool(condition), printed, found, "")


def pin(quoted: str, value: Any) -> None:
    """Stop the notebook unless a number quoted in its prose is ``value``, rounded."""
    if not rounds_to(quoted, value=value):
        raise ClaimError(f"the text quotes {quoted}, but the computation gives {float(value):.10g}")
