"""Waits and busy periods of a batch queue with no capacity, by inverting their transforms.

A batch is one long job, so its first customer waits as in M/G/1. Any other customer also waits
for those ahead in the batch: k of them with a probability proportional to P(B > k).
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numba import njit

from qlib._checks import Array
from qlib.laws import Batch, Duration
from qlib.laws.continuous import Continuous
from qlib.models.batch_levels import listed_sizes
from qlib.numerics.inversion import Transform, common_step, invert_laplace, invert_lattice

MOST_STEPS = 1_000_000
_MOST_WORK = 2e9


class BatchTimes:
    """The distribution functions of one queue, each for a flat array of arguments."""

    def __init__(self, batch_rate: float, batch: Batch, service: Duration) -> None:
        self.sizes, larger = listed_sizes(batch, 1e-17)
        self.rate, self.service = batch_rate * float(batch.tail(1)[0]), service
        self.idle = 1 - batch_rate * batch.mean * service.mean
        self.ahead = larger / larger.sum()
        self.batch_pgf = _pgf(self.sizes)
        self.step = None if service.atoms is None else common_step(service.atoms)

    def wait_cdf(self, t: Array, *, first: bool) -> Array:
        law, idle = self.service, self.idle
        ahead = np.array([1.0, 0.0]) if first else self.ahead
        ahead_pgf = _pgf(ahead)
        # Whoever finds the system empty waits for whole services. That part holds every jump of
        # the curve, so as much of it as is known directly stays out of the inversion.
        lattice = not first and self._on_lattice(min(t.max(initial=0), self._longest_batch))
        if lattice:
            capped = np.minimum(t, self._longest_batch)
            known = _lattice_cdf(lambda s: ahead_pgf(law.transform(s)), self.step, capped)
        else:
            known = (t >= 0) * (ahead[0] + ahead[1] * (1 - law.sf(t * (1 + 1e-12))))
            known[t == 0] = ahead_pgf(np.array([1 - law.sf(0.0)]))[0].real

        def rest(s: Any) -> Any:
            one = law.transform(s)
            within = ahead_pgf(one)
            found = s / (s - self.rate * (1 - self.batch_pgf(one)))
            return idle * (found * within - (within if lattice else ahead[0] + ahead[1] * one))

        jumps = law.atoms is not None and not lattice and ahead[2:].any()
        return np.clip(idle * known + self._invert(rest, t, bool(jumps), self._longest_batch), 0, 1)

    def busy_period_cdf(self, t: Array) -> Array:
        def transform(s: Any) -> Any:
            return self._descent(s, np.ones(len(s)))

        if self._on_lattice(t.max(initial=0)):
            return _lattice_cdf(transform, self.step, t)
        law, alone, known = self.service, 0.0, np.zeros(len(t))
        if (atoms := law.atoms) is not None:
            # A busy period of one service makes the largest jumps.
            alone = self.sizes[1]
            weights = -np.diff(np.append(1.0, law.sf(atoms))) * np.exp(-self.rate * atoms)
            ended = np.append(0.0, np.cumsum(alone * weights))
            known = ended[np.searchsorted(atoms, t * (1 + 1e-12), side="right")]
            known[t == 0] = self.batch_pgf(np.array([1 - law.sf(0.0)]))[0].real

        def rest(s: Any) -> Any:
            return transform(s) - (alone * law.transform(s + self.rate) if alone else 0)

        return np.clip(known + self._invert(rest, t, atoms is not None, np.inf), 0, 1)

    def served_cdf(self, n: Array) -> Array:
        if n.max(initial=0) > MOST_STEPS:
            raise ValueError(f"n must be at most {MOST_STEPS:,}, got {n.max():g}")
        return (n >= 1) * _lattice_cdf(lambda s: self._descent(0 * s, np.exp(-s)), 1.0, n)

    @property
    def _longest_batch(self) -> float:
        atoms = self.service.atoms
        return len(self.sizes) * (self.service.mean if atoms is None else atoms[-1])

    def _on_lattice(self, t: float) -> bool:
        return self.step is not None and t / self.step <= MOST_STEPS / 4

    def _descent(self, s: Any, z: Any) -> Any:
        """E[exp(−s · length) z^served] for a busy period: the fixed point of a contraction.

        Plain iteration crawls near load 1, so secant steps are taken while they stay inside the
        unit disc, where the fixed point is unique, and keep paying.
        """

        def image(b: Any, at: Any) -> Any:
            return self.batch_pgf(z[at] * self.service.transform(s[at] + self.rate * (1 - b)))

        at, before = np.arange(len(s)), np.zeros(len(s), complex)
        result = image(before, at)
        b, gap_before = result.copy(), result.copy()
        for _ in range(1000):
            result[at] = image(b, at)
            gap = result[at] - b
            paid = abs(gap) < abs(gap_before)
            with np.errstate(all="ignore"):
                secant = b - gap * (b - before) / (gap - gap_before)
            after = np.where(paid & (abs(secant) < 1), secant, result[at])
            # Once rounding rules, the gap stops shrinking.
            going = (abs(gap) > 1e-16) & (paid | (abs(gap) > 1e-15 * (10 + len(self.sizes))))
            at, before, b, gap_before = at[going], b[going], after[going], gap[going]
            if not len(at):
                return result
        raise ValueError(f"the load, {1 - self.idle:.12g}, is too near 1 for this distribution")

    def _invert(self, transform: Transform, t: Array, jumps: bool, ripples_end: float) -> Array:
        """The measure of (0, t] under a Laplace-Stieltjes transform."""
        result, law, times = np.zeros(len(t)), self.service, t[t > 0]
        if not len(times):
            return result
        atoms = np.empty(0) if law.atoms is None else law.atoms[law.atoms > 0]
        cost = (2e5 if isinstance(law, Continuous) else 100 + 20 * len(atoms)) + len(self.sizes)
        most = int(np.clip(_MOST_WORK / cost, 1024, 2**19))
        # Nearly constant services leave steps in the curve until their spread blurs them.
        steps = min(times.max(), 8 * ripples_end) / law.mean
        steps = min(steps, law.mean**2 / (law.variance or 1e-300))
        multiples = times[:, None] / ([self.step] if self.step else atoms[:8])
        result[t > 0] = invert_laplace(
            lambda s: transform(s) / s,
            times,
            jumps=jumps,
            at_jump=jumps & (abs(multiples - np.round(multiples)) < 1e-12 * multiples).any(axis=1),
            first_terms=int(np.clip(16 * steps, 64, most / 16)),
            most_terms=most,
        )
        return result


def _lattice_cdf(transform: Transform, step: Any, t: Array) -> Array:
    index = np.floor(np.maximum(t / step, -1) + 1e-9).astype(int)
    cdf = np.cumsum(invert_lattice(transform, step, index.max(initial=0) + 1))
    return np.where(index < 0, 0.0, np.minimum(cdf[index], 1))


def _pgf(pmf: Array) -> Callable[[Any], Any]:
    powers = np.flatnonzero(pmf)
    return partial(_power_sum_of, powers, pmf[powers])


def _power_sum_of(powers: Any, weights: Array, z: Any) -> Any:
    return _power_sum(np.asarray(z, complex), powers, weights)


@njit(cache=True, nogil=True)
def _power_sum(z: Any, powers: Any, weights: Array) -> Any:
    result = np.zeros(len(z), np.complex128)
    for i in range(len(z)):
        term, reached = 1.0 + 0j, 0
        for k in range(len(powers)):
            gap, reached = powers[k] - reached, powers[k]
            if gap:
                term *= z[i] if gap == 1 else z[i] ** float(gap)
            result[i] += weights[k] * term
            if abs(term.real) + abs(term.imag) < 1e-20:
                break
    return result
