"""Sums over very many whole numbers, by quadrature whose nodes are whole numbers too."""

from collections.abc import Callable, Sequence

import numpy as np

from qlib._checks import Array

_NODES = np.polynomial.legendre.leggauss(16)[0]
_NARROW = 512  # a panel up to this wide is summed term by term
_MOST_PANELS = 1000
_TINY = 1e-300


def masses(
    log_pmf: Callable[[Array], Array], edges: Sequence[float] | Array
) -> tuple[Array, Array]:
    """Sizes and log weights that stand in for a law on ``edges[0]`` ≤ k < ``edges[-1]``.

    Summing a smooth function against them gives its sum against the law. No panel straddles an
    edge, and each is halved until its own mass is right in relative terms.
    """
    ends = np.unique(edges)
    left, right = ends[:-1], ends[1:]
    found = [(np.empty(0), np.empty(0))]
    while len(left):
        narrow = right - left <= 2 * _NARROW
        if narrow.any():
            spans = zip(left[narrow], right[narrow], strict=True)
            sizes = np.concatenate([np.arange(a, b) for a, b in spans])
            found.append((sizes, log_pmf(sizes)))
        left, right = left[~narrow], right[~narrow]
        middle = np.floor((left + right) / 2)
        sizes, weights = _rule(np.stack([left, left, middle]), np.stack([right, middle, right]))
        logs = log_pmf(sizes) + np.log(weights)
        whole, first, second = np.exp(logs).sum(axis=-1)
        miss = abs(whole - first - second) / (first + second + _TINY)
        rough = miss > 1e-7
        if rough.sum() > _MOST_PANELS:
            # Rounding noise in the law's own formula never halves away, and does little harm.
            if miss.max() > 1e-3:
                raise ValueError(
                    "the probabilities of this batch law are too irregular to sum; "
                    "give it as a {size: probability} mapping"
                )
            rough[:] = False
        found.append((sizes[1:, ~rough].ravel(), logs[1:, ~rough].ravel()))
        left, right = np.append(left[rough], middle[rough]), np.append(middle[rough], right[rough])
    sizes, logs = map(np.concatenate, zip(*found, strict=True))
    order = np.argsort(sizes)
    order = order[logs[order] > -np.inf]
    return sizes[order], logs[order]


def _rule(left: Array, right: Array) -> tuple[Array, Array]:
    """Gauss's nodes, rounded, with the weights that sum polynomials exactly over each panel.

    The discrete Chebyshev polynomials are orthogonal on a panel, so all but the first sum to 0.
    """
    width = (right - left)[..., None]
    offsets = np.round((width * (1 + _NODES) - 1) / 2)
    x = (2 * offsets + 1) / width - 1
    rows = [np.ones_like(x), 2 * x]
    for n in range(1, len(_NODES) - 1):
        rows.append(2 * x * rows[n] - (1 - (n / width) ** 2) / (1 - 0.25 / n**2) * rows[n - 1])
    inverse = np.linalg.inv(np.stack(rows, axis=-2))
    return left[..., None] + offsets, width * inverse[..., 0]
