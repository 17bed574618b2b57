import numpy as np
import pytest

import qlib
from qlib import Tandem

LINE = Tandem(arrive=0.3, depart=[0.5, 0.7, 0.45], probabilities=[1])
MOVES = [[0.9, 0.1], [0.1, 0.9]]


def near(estimate, exact):
    return np.all(abs(estimate.value - exact) <= 4 * estimate.standard_error)


def test_agrees_with_the_exact_solution():
    run, found = qlib.simulate(LINE, horizon=5e5, seed=1), LINE.solve()
    assert near(run.mean_number, found.mean_number)
    assert near(run.tail([2, 0]), found.tail([2, 0]))
    assert near(run.tail(1), found.tail(1))


def test_intervals_cover():
    runs = [qlib.simulate(LINE, horizon=5e4, seed=seed) for seed in range(60)]
    assert 0.89 <= np.mean([run.mean_number.covers(LINE.solve().mean_number) for run in runs]) < 1


def test_a_station_that_serves_at_once_changes_nothing():
    line = Tandem(arrive=[0.6, 0.2], depart=[1, [0.4, 0.6]], transitions=MOVES)
    assert near(qlib.simulate(line, horizon=1e6, seed=1).mean_number, [0, 4.86449483098])


def test_overloaded_stations_grow_at_their_drifts():
    line = Tandem(arrive=[0.9, 0.7], depart=[[0.4, 0.8], 0.7, [0.5, 0.1]], transitions=MOVES)
    growth = qlib.ensemble(line, times=2e4, runs=20, seed=1).mean_level.value / 2e4
    assert growth == pytest.approx(np.maximum(line.drift, 0), abs=0.005)
    with pytest.raises(qlib.UnstableError, match="station 0"):
        qlib.simulate(line, horizon=1e4)


def test_start_lists_the_stations():
    line = Tandem(arrive=0, depart=[1, 0], probabilities=[1])
    path = qlib.sample_path(line, horizon=5, start=[2, 1])
    assert path.at([0, 1, 5]).tolist() == [[2, 1], [1, 2], [0, 3]]
    with pytest.raises(ValueError, match="each of the 2 stations"):
        qlib.sample_path(line, horizon=5, start=3)
