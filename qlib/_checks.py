"""Validation of arguments. Every message names the argument, its value and what is allowed."""

import math
import numbers
import reprlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

ROUNDING = 1e-9
"""How far a probability, or a sum of them, may miss its bound and still be accepted."""


def shown(value: Any) -> str:
    """A short rendering of any value, for an error message."""
    return reprlib.repr(value.tolist() if isinstance(value, np.ndarray | np.generic) else value)


def number(name: str, value: Any) -> float:
    """Any real number as a float, NaN and infinities included."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, got {shown(value)}")
    try:
        return float(value)
    except OverflowError:
        return math.inf if float(value > 0) else -math.inf  # type: ignore[operator]


def nonnegative(name: str, value: Any) -> float:
    result = number(name, value)
    if not 0 <= result < math.inf:
        raise ValueError(f"{name} must be a finite number, 0 or more, got {shown(value)}")
    return result


def positive(name: str, value: Any) -> float:
    result = number(name, value)
    if not 0 < result < math.inf:
        raise ValueError(f"{name} must be a finite number above 0, got {shown(value)}")
    return result


def whole(name: str, value: Any, low: int, high: int) -> int:
    result = number(name, value)
    if not (low <= result <= high and result.is_integer()):
        raise ValueError(
            f"{name} must be a whole number from {low:,} to {high:,}, got {shown(value)}"
        )
    return int(value)


def probability(name: str, value: Any) -> float:
    result = float(value) if isinstance(value, bool | np.bool_) else number(name, value)
    if not -ROUNDING <= result <= 1 + ROUNDING:
        raise ValueError(f"{name} must be a probability from 0 to 1, got {shown(value)}")
    return min(max(result, 0.0), 1.0)


def frozen(values: Any) -> Array:
    """A read-only float copy, so that neither the caller nor a reader can change a model."""
    result = np.array(values, dtype=float)
    result.flags.writeable = False
    return result


def array(name: str, values: Any, ndim: int | None = 1, low: float = 0.0) -> Array:
    """A read-only array of finite numbers, none below ``low``. ``ndim=None`` takes any shape."""
    kind = {None: "a number or an array of numbers", 1: "a list of numbers", 2: "a matrix"}[ndim]
    try:
        if np.asarray(values).dtype.kind not in "biufO" or values is None:
            raise TypeError
        result = frozen(values)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be {kind}, got {shown(values)}") from None
    if ndim is not None and (result.ndim != ndim or result.size == 0):
        raise ValueError(f"{name} must be {kind}, not empty, got {shown(values)}")
    bad = np.argwhere(~(np.isfinite(result) & (result >= low)))
    if len(bad):
        place = "".join(f"[{i}]" for i in bad[0])
        bound = "" if low == -math.inf else f", {low:g} or more"
        raise ValueError(
            f"{name}{place} must be a finite number{bound}, got {result[tuple(bad[0])]}"
        )
    return result


def distribution(name: str, values: Any) -> Array:
    """Probabilities that sum to 1, rescaled to remove rounding."""
    result = array(name, values)
    if abs(result.sum() - 1) > ROUNDING:
        raise ValueError(f"{name} must sum to 1, but the sum is {result.sum():.12g}")
    return frozen(result / result.sum())


def points(name: str, values: Any) -> Array:
    """The arguments of a curve such as ``tail(x)``: any shape, any sign, but finite."""
    return array(name, values, ndim=None, low=-math.inf)


def like(argument: Array, values: Any) -> Any:
    """``values`` in the shape of ``argument``; a float when that was a single number."""
    result = np.reshape(values, argument.shape)
    return float(result) if argument.ndim == 0 else result
