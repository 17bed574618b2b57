"""What every law of a duration provides."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from qlib._checks import Array


@dataclass(frozen=True)
class Counts:
    """The law of N, the number of Poisson events during a duration, for k from 0 to size − 1.

    ``pmf[k]`` is P(N = k), ``tail[k]`` is P(N > k) and ``excess[k]`` is E(N − k)⁺. Each is
    right in relative terms, however small.
    """

    pmf: Array
    tail: Array
    excess: Array

    @classmethod
    def from_end(cls, pmf: Array, tail: float, excess: float) -> "Counts":
        """Sum backwards from P(N ≥ size) and E(N − size)⁺, so that nothing is subtracted."""
        tails = np.cumsum(np.append(tail, pmf[:0:-1]))
        return cls(pmf, tails[::-1].copy(), (max(excess, 0.0) + np.cumsum(tails))[::-1].copy())


class Duration(ABC):
    """The law of a non-negative random time S with a finite mean.

    Get one from ``exponential``, ``erlang``, ``hyperexponential`` or ``observed``; it is not
    meant to be subclassed.
    """

    @abstractmethod
    def moment(self, order: int) -> float:
        """E[S**order], which may be infinite for orders above 1."""

    @abstractmethod
    def transform(self, s: Any) -> Any:
        """E[exp(−sS)] for Re s ≥ 0: s is a number, an array, or an mpmath number."""

    @abstractmethod
    def counts(self, rate: float, size: int) -> Counts:
        """The number N of events of a Poisson stream during S; rate > 0 and size ≥ 2.

        For k below ``size``, its ``pmf[k]`` is P(N = k) and its ``tail[k]`` is P(N > k).
        """

    @abstractmethod
    def discounted_counts(self, rate: float, size: int, s: Any) -> Any:
        """E[exp(−sS); N = k], to absolute accuracy: a row per complex s, a column per k < size."""

    @abstractmethod
    def sf(self, x: Any) -> Any:
        """P(S > x)."""

    @abstractmethod
    def sample(self, rng: np.random.Generator, size: int) -> Array:
        """Independent draws."""

    @property
    def mean(self) -> float:
        """E[S]."""
        return self.moment(1)

    @property
    def variance(self) -> float:
        """Var S, which may be infinite."""
        return max(self.moment(2) - self.mean**2, 0.0)

    @property
    def atoms(self) -> Array | None:
        """The values of a discrete law; None for a continuous one."""
        return None


def functions(s: Any) -> Any:
    """The namespace whose ``exp``, ``expm1`` and ``log1p`` keep the precision of s."""
    return getattr(s, "context", np)


def shifted_moment(shift: float, moments: list[float]) -> float:
    """E[(shift + X)**n] from E[X**0] to E[X**n]."""
    n = len(moments) - 1
    return sum(math.comb(n, k) * shift ** (n - k) * m for k, m in enumerate(moments))
