"""Any other continuous SciPy law, handled by quadrature over its density."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np

from qlib._checks import Array
from qlib.laws.base import Counts, Duration, functions
from qlib.laws.closed import Discrete

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_NEGLIGIBLE = 36.0  # exp(−36) is below double precision


@contextmanager
def quietly() -> Iterator[None]:
    """SciPy warns freely far out in a tail, where the callers check its answers themselves."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield


def scipy_moment(law: Any, order: int) -> float:
    """A raw moment of a frozen law on [0, ∞); infinite where it does not exist.

    SciPy's ``moment`` may integrate or sum its way to a finite number for a divergent moment,
    and some of its closed forms turn negative. So its summary statistics are consulted too,
    as is the decay of the density, and the result has to obey Lyapunov's inequality.
    """
    if order == 0:
        return 1.0
    with quietly():
        if not np.all(np.isfinite(law.stats("mvsk"[:order]))):
            return math.inf
        if hasattr(law, "logpdf"):
            near, far = law.logpdf(law.median() * np.array([1e60, 1e70]))
            if np.isfinite(far) and (near - far) / math.log(1e10) <= order + 1 + 1e-9:
                return math.inf
        value = float(law.moment(order))
    if order == 1:
        return value if value >= law.support()[0] else math.inf
    floor = scipy_moment(law, order - 1) ** (order / (order - 1))
    return value if value >= floor * (1 - 1e-9) else math.inf


class Continuous(Duration):
    """A frozen continuous law, replaced in each expectation by Gauss-Legendre point masses."""

    def __init__(self, law: Any, key: tuple[Any, ...]) -> None:
        self.law, self._key = law, key
        self._moments: dict[int, float] = {}

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Continuous) and self._key == other._key

    def __repr__(self) -> str:
        return f"Continuous({self.law.dist.name}, mean={self.mean:g})"

    def _moment(self, order: int) -> float:
        if order not in self._moments:
            self._moments[order] = scipy_moment(self.law, order)
        return self._moments[order]

    def _panels(self, left: Array, right: Array) -> tuple[Array, Array]:
        half = (right - left)[:, None] / 2
        x = left[:, None] + half * (1 + _NODES)
        with quietly():
            density = np.nan_to_num(self.law.pdf(x), nan=0.0, posinf=0.0)
        return x, half * _WEIGHTS * density

    def _mass(self, left: Array, right: Array) -> Array:
        with quietly():
            upper = self.law.sf(left)
            below = self.law.cdf(right) - self.law.cdf(left)
            return np.nan_to_num(np.where(upper < 0.5, upper - self.law.sf(right), below))

    @cached_property
    def _edges(self) -> Array:
        """Ends of panels on each of which the rule integrates the density to full accuracy."""
        low, high = map(float, self.law.support())
        reach = (self.mean - low) * 2.0 ** np.arange(-100, 300)
        with quietly():
            quantiles = self.law.ppf([1e-9, 1e-4, *np.linspace(0.02, 0.98, 9), 1 - 1e-4, 1 - 1e-9])
        edges = np.unique(np.clip([low, *(low + reach), *quantiles], low, high))
        edges = edges[np.isfinite(edges)]
        alive = np.flatnonzero(self._panels(edges[:-1], edges[1:])[1].sum(axis=1) > 0)
        edges = edges[: alive[-1] + 3]
        found, left, right = [edges], edges[:-1], edges[1:]
        for _ in range(60):
            middle = (left + right) / 2
            whole, first, second = (
                self._panels(a, b)[1].sum(axis=1)
                for a, b in ((left, right), (left, middle), (middle, right))
            )
            # Halving finds corners and poles; the law's own cdf finds a spike between nodes.
            rough = abs(whole - first - second) > 1e-12 * whole + 1e-300
            rough &= whole > 1e-290 * (right - left)  # a subnormal density is all noise
            rough |= abs(whole - self._mass(left, right)) > 1e-9
            rough &= right - left > 1e-13 * right
            if not 0 < rough.sum() < 20_000:
                break
            found.append(middle[rough])
            left = np.concatenate([left[rough], middle[rough]])
            right = np.concatenate([middle[rough], right[rough]])
        return np.unique(np.concatenate(found))

    def points(self, cuts: Any = ()) -> Discrete:
        """The law as point masses, with panels also ending at ``cuts``."""
        edges = self._edges
        edges = np.union1d(edges, np.clip(cuts, edges[0], edges[-1]))
        x, w = self._panels(edges[:-1], edges[1:])
        # Beside a pole of the density, floating point runs out before the rule converges.
        mass = self._mass(edges[:-1], edges[1:])
        pole = abs(w.sum(axis=1) - mass) > 1e-12
        w[pole] = mass[pole, None] * _WEIGHTS / 2
        x, w = x[w > 0], w[w > 0] / w.sum()
        # A very heavy tail keeps part of its mean beyond the last panel.
        missing = self.mean - x @ w
        if missing > 1e-10 * self.mean and edges[-1] > 1e30 * self.mean:
            x, w = np.append(x, edges[-1]), np.append(w, missing / edges[-1])
        return Discrete(x, w)

    def _resolving(self, s: Any, cuts: Any = ()) -> Discrete:
        """Point masses dense enough for the oscillation of exp(−sx), as far as it matters."""
        fastest = float(np.max(np.abs(np.imag(s)), initial=0.0))
        if fastest == 0:
            return self.points(cuts)
        with quietly():
            end = np.fmin(self.law.isf(1e-15), _NEGLIGIBLE / np.min(np.real(s)))
        panels = min(end * fastest / 12, 1e5)
        return self.points(np.append(cuts, np.linspace(0, end, int(panels) + 2)))

    @cached_property
    def _fixed(self) -> Discrete:
        return self.points()

    def _transform(self, s: Any) -> Any:
        if functions(s) is not np or not np.iscomplexobj(s):
            return self._fixed._transform(s)
        return self._resolving(s)._transform(s)

    @staticmethod
    def _poisson_cuts(rate: float, size: int) -> Array:
        """Panels a few standard deviations of the count wide, until counts pass ``size``."""
        return np.arange(0, math.sqrt(size) + 30, 1.0) ** 2 / rate

    def _counts(self, rate: float, size: int) -> Counts:
        return self.points(self._poisson_cuts(rate, size))._counts(rate, size)

    def _discounted_counts(self, rate: float, size: int, s: Any) -> Any:
        points = self._resolving(s, self._poisson_cuts(rate, size))
        keep = points.weights * np.exp(-np.min(s.real) * points.values) > 1e-20
        return Discrete(points.values[keep], points.weights[keep])._discounted_counts(rate, size, s)

    def _sf(self, x: Any) -> Any:
        return self.law.sf(x)

    def _sample(self, rng: np.random.Generator, size: int) -> Array:
        return self.law.rvs(size=size, random_state=rng)
