import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

import qlib

QUEUE = qlib.DiscreteQueue(
    arrive=[0.8, 0.3], depart=[0.4, 0.6], transitions=[[0.9, 0.1], [0.1, 0.9]]
)
MODELS = [
    QUEUE,
    qlib.FluidQueue(inflow=[3, 0], outflow=1, probabilities=[0.3, 0.7], switch_rate=1),
    qlib.Tandem(arrive=0.4, depart=[0.5, 0.3], probabilities=[1]),
    qlib.ManagedQueue(arrival_rate=1, service=qlib.exponential(0.8), capacity=3),
]


def test_an_unstable_queue_against_its_exact_distribution():
    found = qlib.ensemble(QUEUE, times=[40, 1, 7], runs=4000, seed=1, start=(3, 1))
    for j, steps in enumerate([40, 1, 7]):
        pmf = QUEUE.pmf_after(steps, (3, 1))
        for estimate, exact in [
            (found.mean_level[j], pmf @ np.arange(len(pmf))),
            (found.tail(3)[j], pmf[4:].sum()),
        ]:
            assert abs(estimate.value - exact) < 4 * estimate.standard_error


def test_a_queue_in_continuous_time_against_a_matrix_exponential():
    rates = np.diag([1.0] * 3, 1) + np.diag([1.25] * 3, -1)
    pmf = linalg.expm(1.5 * (rates - np.diag(rates.sum(axis=1))))[0]
    mean = qlib.ensemble(MODELS[3], times=1.5, runs=1000, seed=1).mean_level
    assert abs(mean.value - pmf @ np.arange(4)) < 4 * mean.standard_error


def test_intervals_cover():
    pmf = QUEUE.pmf_after(20)
    found = [qlib.ensemble(QUEUE, times=20, runs=60, seed=seed) for seed in range(200)]
    assert 0.9 <= np.mean([e.mean_level.covers(pmf @ np.arange(len(pmf))) for e in found]) < 1
    assert 0.93 <= np.mean([e.tail(2).covers(pmf[3:].sum()) for e in found]) < 1


@pytest.mark.parametrize("model", MODELS)
def test_the_first_run_is_the_sample_path(model):
    times = np.array([[5e5, 0], [2.5, 4e5], [2.5, 70]])  # long enough to be run in stretches
    found = qlib.ensemble(model, times=times, runs=2, seed=7)
    expected = qlib.sample_path(model, horizon=5e5, seed=7).at(times)
    assert_allclose(found.levels[0], expected, atol=1e-8)
    more = qlib.ensemble(model, times=70, runs=5, seed=7)
    assert_allclose(more.levels[:2], found.levels[:, 2, 1], atol=1e-8)


def test_the_tail_has_exact_intervals_even_for_no_run_or_all():
    found = qlib.ensemble(QUEUE, times=10, runs=50, seed=1)
    for x in (-1, 1, 99):
        interval = stats.binomtest(int(np.sum(found.levels > x)), 50).proportion_ci()
        assert (found.tail(x).low, found.tail(x).high) == pytest.approx(tuple(interval))
    assert qlib.ensemble(MODELS[2], times=[1, 2, 3], runs=5).tail([0] * 4).low.shape == (4, 3, 2)


def test_a_fresh_seed_is_recorded():
    found = qlib.ensemble(MODELS[1], times=9, runs=20)
    again = qlib.ensemble(MODELS[1], times=9, runs=20, seed=found.seed)
    assert found.levels.tolist() == again.levels.tolist()
    assert f"20 runs, seed {found.seed}" in repr(found)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"times": -1}, "times must be a finite number, 0 or more"),
        ({"times": []}, "times must hold from 1"),
        ({"times": np.arange(100), "runs": 10**6}, "times must hold from 1 to 50 "),
        ({"times": 1e12}, "over the limit"),
        ({"runs": 1}, "runs must be"),
        ({"seed": -1}, "seed must be"),
        ({"start": 0.5}, "start must be"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(ValueError, match=message):
        qlib.ensemble(QUEUE, **{"times": 1, **change})
