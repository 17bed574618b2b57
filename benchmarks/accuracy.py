"""Relative errors against textbook recursions carried out with far more digits than they lose."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import mpmath
import numpy as np
from line_solver.api.pfqn import pfqn_ca, pfqn_mvams
from scipy import stats

import qlib
from benchmarks import peers

mp = mpmath.mp.clone()
mp.dps = 200


def right_loss(arrivals: Callable[[int], Any], load: float, capacity: int) -> Any:
    """M/G/1/K, from the chain at departures; ``arrivals(k)`` is P(k arrivals in a service)."""
    a, x = [arrivals(k) for k in range(capacity)], [mp.one]
    for j in range(capacity - 1):
        x.append((x[j] - a[j] - mp.fsum(x[i] * a[j + 1 - i] for i in range(1, j + 1))) / a[0])
    return 1 - 1 / (1 / mp.fsum(x) + load)


def right_normalizers(loads: Any, servers: Any, population: int) -> list[Any]:
    """G(0) to G(N), by convolution."""
    g = [mp.one] + [mp.zero] * population
    for load, count in zip(map(mp.mpf, loads), servers, strict=True):
        if count == 1:
            for n in range(1, population + 1):
                g[n] += load * g[n - 1]
        else:
            own = [mp.one]
            for n in range(1, population + 1):
                own.append(own[-1] * load / min(n, count))
            g = [mp.fdot(own[: n + 1], g[n::-1]) for n in range(population + 1)]
    return g


def _row(name: str, right: Any, ours: float, theirs: Callable[[], Any]) -> list[str]:
    def error(value: float) -> str:
        relative = float(abs(value / right - 1))
        return f"{relative:.0e}" if relative < 0.1 else f"gives {value:.3g}"

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        peer = error(float(np.ravel(theirs())[0]))
    return [name, f"{float(right):.6g}", error(ours), peer + (", and warns" if caught else "")]


def _loss(kind: str, load: float, capacity: int) -> list[str]:
    rate = mp.mpf(load)
    ours, theirs, arrivals = {
        "constant": (1.0, {"type": "det", "d": 1.0}, lambda k: mp.exp(-rate) * rate**k / mp.fac(k)),
        "exponential": (
            stats.expon(),
            {"type": "gamma", "alpha": 1.0, "theta": 1.0},
            lambda k: rate**k / (1 + rate) ** (k + 1),
        ),
        "uniform": (
            stats.uniform(0, 2),
            {"type": "density", "pdf": lambda x: 0.5 + 0 * x, "tmax": 2.0},
            lambda k: mp.gammainc(k + 1, 0, 2 * rate, regularized=True) / (2 * rate),
        ),
    }[kind]
    return _row(
        f"Loss: {kind} service, load {load}, K = {capacity}",
        right_loss(arrivals, load, capacity),
        qlib.ManagedQueue(arrival_rate=load, service=ours, capacity=capacity)
        .solve()
        .loss_probability,
        lambda: peers.line_loss([[0]], [load], theirs, capacity),
    )


def _solved(loads: Any, servers: Any, population: int) -> Any:
    ones = np.ones(len(loads))
    network = qlib.ClosedNetwork(
        service_rates=ones, visits=loads, servers=servers, population=population
    )
    return network.solve()


def _throughput(population: int) -> list[str]:
    loads, servers = np.array([8, 0.9]), np.array([8, 1])
    g = right_normalizers(loads, servers, population)
    return _row(
        f"Throughput: stations of 8 and 1 servers, N = {population:,}",
        g[-2] / g[-1],
        _solved(loads, servers, population).throughput[0] / loads[0],
        lambda: pfqn_mvams(
            np.zeros(1), loads[:, None], np.array([population]), np.zeros(1), S=servers
        )[0],
    )


def _log_normalizer(size: int) -> list[str]:
    loads = np.random.default_rng(1).uniform(0.5, 2, size)
    return _row(
        f"log G: {size:,} stations × {size:,} customers",
        mp.log(right_normalizers(loads, [1] * size, size)[-1]),
        _solved(loads, 1, size).log_normalizer,
        lambda: pfqn_ca(loads[:, None], np.array([size]))[1],
    )


def rows() -> Iterator[list[str]]:
    for kind in ("constant", "uniform", "exponential"):
        for load, capacity in ((0.9, 10), (0.5, 20), (0.5, 100)):
            yield _loss(kind, load, capacity)
    yield from map(_throughput, (10, 100, 1000))
    yield from map(_log_normalizer, (100, 1000))
