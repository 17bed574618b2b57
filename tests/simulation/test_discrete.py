from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import qlib
from qlib import DiscreteQueue

MOVES = [[0.7, 0.3], [0.2, 0.8]]
PLAIN = DiscreteQueue(arrive=[0.6, 0.2], depart=[0.4, 0.7], transitions=MOVES)
QUEUES = [
    PLAIN,
    replace(PLAIN, transitions=None, probabilities=[0.4, 0.6]),
    replace(PLAIN, step_length=[0, 0, 1, 5]),
    replace(PLAIN, arrive=[stats.binom(3, 0.3), 0], depart={0: 0.6, 2: 0.4}),
    DiscreteQueue(
        joint=[{(3, 1): 0.5, (0, 0): 0.5}, {(0, 4): 0.7, (1, 0): 0.3}], transitions=MOVES
    ),
    DiscreteQueue(arrive=np.linspace(0, 0.7, 20), depart=0.6, probabilities=np.ones(20) / 20),
]


def near(estimate, exact):
    return np.all(abs(estimate.value - exact) <= 4 * estimate.standard_error + 1e-12)


@pytest.mark.parametrize("queue", QUEUES)
def test_agrees_with_the_exact_solution(queue):
    run, found = qlib.simulate(queue, horizon=5e5, seed=1), queue.solve()
    assert near(run.mean_number, found.mean_number)
    assert near(run.tail([4, -1, 0, 1.5]), found.tail([4, -1, 0, 1.5]))


def test_intervals_cover():
    exact = PLAIN.solve().mean_number
    runs = [qlib.simulate(PLAIN, horizon=5e4, seed=seed) for seed in range(150)]
    assert 0.89 <= np.mean([run.mean_number.covers(exact) for run in runs]) < 1


def test_poisson_arrivals_have_the_known_mean():
    queue = DiscreteQueue(arrive=stats.poisson(0.6), depart=1, probabilities=[1])
    assert near(qlib.simulate(queue, horizon=5e5, seed=1).mean_number, 0.6**2 / (2 * 0.4))


def test_the_number_changes_at_the_end_of_a_step():
    queue = DiscreteQueue(arrive=[1, 0], depart=0, transitions=[[0, 1], [1, 0]], step_length=0.1)
    path = qlib.sample_path(queue, horizon=0.3, start=(5, 0))
    assert path.at([0, 0.09, 0.1, 0.29, 0.3]).tolist() == [5, 5, 6, 6, 7]


def test_refuses_an_unstable_queue():
    with pytest.raises(qlib.UnstableError, match="drift is"):
        qlib.simulate(replace(PLAIN, arrive=0.9), horizon=1e4)


def test_warns_of_an_infinite_mean():
    queue = DiscreteQueue(arrive=stats.zipf(2.9), depart={3: 1}, probabilities=[1])
    with pytest.warns(qlib.ShortRunWarning) as caught:
        qlib.simulate(queue, horizon=1e4, seed=1)
    assert "arrive has infinite variance" in str(caught[0].message)
