import numpy as np
import pytest

import qlib

TRAFFIC = {"batch_rate": 0.3, "batch": {0: 0.1, 1: 0.5, 4: 0.4}}
MEANS = ("mean_number", "mean_wait", "mean_sojourn", "throughput", "mean_busy_period")


@pytest.mark.filterwarnings("ignore::qlib.ShortRunWarning")
@pytest.mark.parametrize(
    ("room", "more"),
    [
        ({}, ("mean_first_wait", "mean_served")),
        ({"capacity": 8}, ("loss_probability",)),
        ({"capacity": 8, "overflow": "whole"}, ("loss_probability",)),
    ],
)
def test_intervals_cover_the_exact_values(room, more):
    queue = qlib.BatchQueue(**TRAFFIC, service=qlib.erlang(1, 2), **room)
    exact, runs = queue.solve(), [qlib.simulate(queue, horizon=6e4, seed=i) for i in range(40)]
    for name in (*MEANS, *more):
        assert np.mean([getattr(run, name).covers(getattr(exact, name)) for run in runs]) >= 0.85


@pytest.mark.parametrize("service", [0.7, [0.25, 0.5, 2.0], [0.0, 1.0], qlib.erlang(1, 2)])
def test_distributions_agree_with_the_exact_ones(service):
    queue = qlib.BatchQueue(**TRAFFIC, service=service)
    exact, run = queue.solve(), qlib.simulate(queue, horizon=5e5, seed=1)
    t = np.array([0, 0.5, 0.7, 1, 2.1, 4, 14])
    for name in ("wait_cdf", "first_wait_cdf", "busy_period_cdf", "served_cdf"):
        found = getattr(run, name)(t)
        assert np.all(abs(found.value - getattr(exact, name)(t)) <= 4 * found.standard_error + 1e-4)
    for name in ("pmf", "departure_pmf"):
        found = getattr(run, name)[:10]
        assert np.all(abs(found.value - getattr(exact, name)[:10]) <= 4 * found.standard_error)


def test_a_batch_larger_than_the_buffer():
    queue = qlib.BatchQueue(batch_rate=0.1, batch=10**12, service=1.0, capacity=7)
    found = qlib.simulate(queue, horizon=1e5, seed=1).pmf
    assert np.all(abs(found.value - queue.solve().pmf) < 4 * found.standard_error)
