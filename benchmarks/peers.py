"""The benchmarks' models, written for each peer in its usual style."""

import random
from collections.abc import Iterator
from typing import Any

import ciw
import numpy as np
import simpy
from line_solver.api.qsys import qsys_mapg1k


def admission(n: int) -> float:
    """System 1 of the queue-management paper: arrivals at rate 10, and room for 6."""
    return min(1, (6 - n) / 5)


def longest_service(n: int) -> float:
    return 0.5 if n <= 3 else 0.25


def ciw_mean_wait(horizon: float) -> float:
    class Service(ciw.dists.Distribution):
        def sample(self, t: Any = None, ind: Any = None) -> float:
            return random.uniform(0, longest_service(ind.simulation.nodes[1].number_of_individuals))

    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(10)],
        service_distributions=[Service()],
        number_of_servers=[1],
        baulking_functions=[lambda n, **_: 1 - admission(n)],
    )
    ciw.seed(1)
    run = ciw.Simulation(network)
    run.simulate_until_max_time(horizon)
    return float(np.mean([r.waiting_time for r in run.get_all_records(only=["service"])]))


def simpy_mean_wait(horizon: float) -> float:
    env, rng, waits = simpy.Environment(), random.Random(1), []
    server = simpy.Resource(env)

    def customer() -> Iterator[Any]:
        arrived = env.now
        with server.request() as turn:
            yield turn
            waits.append(env.now - arrived)
            yield env.timeout(rng.uniform(0, longest_service(1 + len(server.queue))))

    def arrivals() -> Iterator[Any]:
        while True:
            yield env.timeout(rng.expovariate(10))
            if rng.random() < admission(server.count + len(server.queue)):
                env.process(customer())  # type: ignore[arg-type]

    env.process(arrivals())  # type: ignore[arg-type]
    env.run(horizon)
    return float(np.mean(waits))


def line_loss(generator: Any, rates: Any, service: dict[str, Any], capacity: int) -> float:
    arrivals = np.diag(np.asarray(rates, float))
    found = qsys_mapg1k(np.asarray(generator) - arrivals, arrivals, service, capacity)
    return float(found["lossProbability"])
