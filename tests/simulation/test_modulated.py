import numpy as np
import pytest
from scipy import stats

import qlib

GENERATOR = [[-0.3, 0.2, 0.1], [0.1, -0.1, 0], [0.5, 0.5, -1]]


@pytest.mark.filterwarnings("ignore::qlib.ShortRunWarning")
@pytest.mark.parametrize("service", [1.0, stats.pareto(2.5, scale=0.6)])
def test_intervals_cover_the_exact_values(service):
    queue = qlib.ModulatedQueue(generator=GENERATOR, rates=[0, 0.8, 3], service=service, capacity=8)
    exact, runs = queue.solve(), [qlib.simulate(queue, horizon=4e4, seed=i) for i in range(40)]
    for name in ("pmf", "mean_wait", "loss_probability", "throughput", "mean_busy_period"):
        assert np.mean([getattr(run, name).covers(getattr(exact, name)) for run in runs]) >= 0.85


def test_a_phase_with_no_way_out_and_no_arrivals():
    queue = qlib.ModulatedQueue(generator=[[0]], rates=[0], service=1.0, capacity=3)
    assert qlib.sample_path(queue, horizon=5, start=1).levels.tolist() == [1, 0, 0]
