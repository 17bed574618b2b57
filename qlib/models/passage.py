r"""The distribution of the busy period when customers arrive one at a time.

Let g(j) be the Laplace-Stieltjes transform of the time from the start of a service at level j
until the level first is j − 1. A service that ends at level l leaves the descents from l − 1
down to j still to be made, so g(j) is linear in itself once the g above it are known. The busy
period is g(1), which is then inverted.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from qlib._checks import Array
from qlib.laws import Duration
from qlib.laws.closed import Discrete
from qlib.laws.continuous import Continuous
from qlib.numerics import poisson
from qlib.numerics.inversion import Transform, common_step, invert_laplace, invert_lattice

_MOST_WORK = 1e9
_MOST_TICKS = 2**14


def busy_period_cdf(
    t: Array, rate: float, rise: Array, laws: Sequence[Duration], law_at: NDArray[np.intp]
) -> Array:
    """P(busy period ≤ t), where ticks come at ``rate`` and lift level j with chance ``rise[j]``."""
    result = np.zeros(len(t))
    if (t <= 0).any():
        # Only an observed sample can hold services of no length.
        result[t == 0] = 1 - laws[law_at[1]].sf(0.0)
    if not (t > 0).any():
        return result
    times = t[t > 0]
    # What takes more ticks than fit into the time asked about cannot matter.
    reach = poisson.reach(2 * rate * times.max())
    rise, law_at = rise[: reach + 2], law_at[: reach + 2]
    ticks = max(_ticks(laws[i], rate, reach) for i in np.unique(law_at[1:]))
    used, law_at = np.unique(law_at[1:], return_inverse=True)
    laws = [laws[i] for i in used]

    def transform(s: Any) -> Any:
        blocks = np.array_split(s, -(-len(s) * ticks * len(laws) // 2**22))
        return np.concatenate([descend(block) for block in blocks if len(block)])

    def descend(s: Any) -> Any:
        weights = np.stack([law.discounted_counts(rate, ticks, s) for law in laws], axis=1)
        return _descend(weights, rise[1:], law_at)

    cost = ticks * len(rise) + sum(_evaluation_cost(law, ticks) for law in laws)
    most = int(min(max(_MOST_WORK / cost, 1024), 2**19))
    discrete = [law.atoms for law in laws if law.atoms is not None]
    atoms = np.unique(np.concatenate([[], *discrete]))
    step = common_step(atoms) if discrete else None
    if step is not None and len(discrete) == len(laws) and times.max() / step < most:
        index = np.floor(times / step + 1e-9).astype(int)
        result[t > 0] = np.cumsum(invert_lattice(transform, step, index.max() + 1))[index]
        return np.clip(result, 0, 1)

    known, known_transform = _single_service(laws[law_at[0]], rate * rise[1], times)
    multiples = times[:, None] / ([step] if step else atoms[atoms > 0][:8])
    # Nearly constant services leave steps in the curve until their spread blurs them.
    steps = max(min(times.max() / x.mean, x.mean**2 / (x.variance or 1e-300)) for x in laws)
    result[t > 0] = known + invert_laplace(
        lambda s: (transform(s) - known_transform(s)) / s,
        times,
        jumps=bool(discrete),
        at_jump=(abs(multiples - np.round(multiples)) < 1e-12 * multiples).any(axis=1),
        first_terms=int(min(max(64, 16 * steps), most / 4)),
        most_terms=most,
    )
    return np.clip(result, 0, 1)


def _single_service(law: Duration, rate: float, t: Array) -> tuple[Any, Transform]:
    """P(the busy period is one service, ended by t), and the transform of that part.

    It carries the curve's sharpest corners and jumps. Taking it out of the inversion pays for
    the laws whose transforms are slow to evaluate.
    """
    points = law.points(t) if isinstance(law, Continuous) else law
    if not isinstance(points, Discrete):
        return 0.0, lambda s: 0.0
    ended = np.append(0.0, np.cumsum(points.weights * np.exp(-rate * points.values)))
    cdf = ended[np.searchsorted(points.values, t * (1 + 1e-12), side="right")]
    return cdf, lambda s: law.discounted_counts(rate, 2, s)[:, 0] if rate else law.transform(s)


def _evaluation_cost(law: Duration, ticks: int) -> float:
    """Rough work per value of s, in units of one step of the descent."""
    if law.atoms is not None:
        return (20.0 + ticks / 10) * len(law.atoms)
    return 2e5 if isinstance(law, Continuous) else 100.0


def _ticks(law: Duration, rate: float, reach: int) -> int:
    ticks = 16
    while ticks < reach:
        enough = np.flatnonzero(law.counts(rate, ticks).tail < 1e-14)
        if len(enough):
            return int(enough[0]) + 2
        if ticks >= _MOST_TICKS:
            raise ValueError(
                f"t is too large for this service law: over {ticks:,} arrivals during one service "
                "would have to be followed. Ask for a smaller t, or simulate"
            )
        ticks *= 2
    return reach


@njit(cache=True, nogil=True, fastmath=True)
def _descend(weights: Any, rise: Array, law_at: NDArray[np.intp]) -> Any:
    points, _, ticks = weights.shape
    result = np.empty(points, np.complex128)
    linear = np.empty(ticks, np.complex128)
    for p in range(points):
        # owed[k]: the transform of the descents that k ticks add, starting from this level.
        owed = np.zeros(ticks, np.complex128)
        g = 0j
        for j in range(len(rise) - 1, -1, -1):
            a, up, stay = weights[p, law_at[j]], rise[j], 1 - rise[j]
            free, bound, term, still = 0j, 0j, 0j, 1.0
            for k in range(ticks):
                linear[k] = term
                free += a[k] * still
                bound += a[k] * term
                term = stay * term + up * owed[k]
                still *= stay
            g, still = free / (1 - bound), 1.0
            for k in range(ticks):
                owed[k] = still + g * linear[k]
                still *= stay
        result[p] = g
    return result
