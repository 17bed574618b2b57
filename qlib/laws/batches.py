"""Laws of batch sizes."""

import math
import numbers
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import stats

from qlib import _checks
from qlib._checks import Array
from qlib.laws.continuous import quietly, scipy_moment
from qlib.laws.durations import describe, frozen_scipy

LARGEST_BATCH = 10**300


class Batch(ABC):
    """The law of a batch size B: a whole number, 0 or more, with a finite mean above 0."""

    largest: float
    """The largest possible size; infinite for an unbounded law."""

    @abstractmethod
    def moment(self, order: int) -> float:
        """E[B**order], which may be infinite for orders above 1."""

    @abstractmethod
    def pmf(self, size: int) -> Array:
        """P(B = k) for k < size."""

    @abstractmethod
    def tail(self, size: int) -> Array:
        """P(B > k) for k < size."""

    @abstractmethod
    def sample(self, rng: np.random.Generator, size: int) -> Array:
        """Independent draws, as floats."""

    @property
    def mean(self) -> float:
        return self.moment(1)

    @property
    def variance(self) -> float:
        return max(self.moment(2) - self.mean**2, 0.0)


class Listed(Batch):
    """Finitely many sizes, in rising order, each with a probability above 0."""

    def __init__(self, sizes: Any, weights: Any) -> None:
        self.sizes, self.weights = _checks.frozen(sizes), _checks.frozen(weights)
        self.largest = float(self.sizes[-1])

    def moment(self, order: int) -> float:
        with np.errstate(over="ignore"):
            return float(self.weights @ self.sizes**order)

    def pmf(self, size: int) -> Array:
        result = np.zeros(size)
        result[self.sizes[self.sizes < size].astype(int)] = self.weights[self.sizes < size]
        return result

    def tail(self, size: int) -> Array:
        tails = np.append(np.cumsum(self.weights[::-1])[::-1], 0.0)
        return tails[np.searchsorted(self.sizes, np.arange(size), side="right")]

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return rng.choice(self.sizes, size, p=self.weights)


class Unlisted(Batch):
    """A frozen discrete SciPy law with too many sizes to list."""

    def __init__(self, law: Any) -> None:
        self.law, self.largest = law, float(law.support()[1])

    def moment(self, order: int) -> float:
        return scipy_moment(self.law, order)

    def pmf(self, size: int) -> Array:
        with quietly():
            return self.law.pmf(np.arange(size))

    def tail(self, size: int) -> Array:
        with quietly():
            last = float(self.law.sf(size - 1))
        return np.cumsum(np.append(last, self.pmf(size)[:0:-1]))[::-1]

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return self.law.rvs(size=size, random_state=rng).astype(float)


def as_batch(name: str, value: Any) -> Batch:
    """The law of an integer, a ``{size: probability}`` mapping or a frozen discrete SciPy law."""
    if isinstance(value, Batch):
        return value
    result: Batch
    if isinstance(value, numbers.Number):
        result = Listed([_size(name, value, 1)], [1.0])
    elif isinstance(value, Mapping):
        result = _from_mapping(name, value)
    elif (law := frozen_scipy(name, value)) is not None:
        low, high = law.support()
        if not isinstance(law.dist, stats.rv_discrete) or low % 1:
            raise ValueError(f"{name} must take whole numbers only, got {describe(law)}")
        if hasattr(law.dist, "xk"):
            sizes = law.dist.xk + (low - law.dist.xk[0])
            result = _from_mapping(name, dict(zip(sizes, law.dist.pk, strict=True)))
        elif high - low < 10_000:
            sizes = np.arange(low, high + 1)
            result = _from_mapping(name, dict(zip(sizes, law.pmf(sizes), strict=True)))
        else:
            result = Unlisted(law)
    else:
        raise TypeError(
            f"{name} must be a whole number, a {{size: probability}} mapping or a frozen "
            f"discrete scipy.stats law, got {_checks.shown(value)}"
        )
    if not 0 < result.mean < math.inf:
        raise ValueError(f"{name} must have a finite mean above 0, but its mean is {result.mean:g}")
    return result


def _size(name: str, value: Any, low: int) -> float:
    size = _checks.number(name, value)
    if not (low <= size <= LARGEST_BATCH and size.is_integer()):
        raise ValueError(f"{name} must be a whole number, {low} or more, got {size:g}")
    return size


def _from_mapping(name: str, mapping: Mapping[Any, Any]) -> Listed:
    sizes = np.array([_size(f"each size in {name}", size, 0) for size in mapping])
    chances = [_checks.probability(f"{name}[{size}]", p) for size, p in mapping.items()]
    weights = _checks.distribution(f"the probabilities in {name}", chances)
    order = [i for i in np.argsort(sizes) if weights[i] > 0]
    return Listed(sizes[order], weights[order])
