import numpy as np
import pytest
from numpy.testing import assert_allclose

import qlib
from qlib import Multiplexer, OnOffSources

SOURCES = OnOffSources(count=4, mean_on=10, mean_off=20, spacing=2)


@pytest.mark.filterwarnings("ignore::qlib.ShortRunWarning")
def test_intervals_cover_the_exact_values():
    exact, runs = SOURCES.solve(), [qlib.simulate(SOURCES, horizon=5e4, seed=i) for i in range(40)]
    for name in ("pmf", "mean_number", "mean_busy_period"):
        assert np.mean([getattr(run, name).covers(getattr(exact, name)) for run in runs]) >= 0.85


@pytest.mark.filterwarnings("ignore::qlib.ShortRunWarning")
def test_one_source_with_exponential_service_is_a_renewal_queue():
    sources = OnOffSources(count=1, mean_on=10, mean_off=20, spacing=2)
    root = 0.5
    for _ in range(500):  # of the GI/M/1 equation, at service rate 1/3
        s = (1 - root) / 3
        root = np.exp(-2 * s - 0.2 * (1 - 1 / (1 + 20 * s)))
    link = Multiplexer(sources=sources, service=qlib.exponential(3))
    runs = [qlib.simulate(link, horizon=5e5, seed=i) for i in range(40)]
    assert np.mean([run.mean_wait.covers(3 * root / (1 - root)) for run in runs]) >= 0.85
    assert np.mean([run.throughput.covers(sources.mean_rate) for run in runs]) >= 0.85


def test_against_sources_followed_period_by_period():
    rng, packets = np.random.default_rng(1), []
    for _ in range(4):
        on, off = rng.exponential(10, 20_000), rng.exponential(20, 20_000)
        ticks = np.arange(2 * rng.random(), on.sum(), 2)
        packets.append(ticks + np.cumsum(off)[np.searchsorted(np.cumsum(on), ticks)])
    times = np.sort(np.concatenate(packets))
    walk = np.cumsum(1 - np.diff(times[times < 5.5e5]))
    waits = walk - np.minimum.accumulate(np.minimum(walk, 0))
    run = qlib.simulate(Multiplexer(sources=SOURCES, service=1.0), horizon=2e6, seed=1)
    assert_allclose(run.mean_wait.value, waits.mean(), rtol=0.04)
    assert_allclose(run.wait_cdf(2.5).value, np.mean(waits <= 2.5), atol=0.01)


def test_the_sources_start_in_their_steady_state():
    crowd = OnOffSources(count=50_000, mean_on=3, mean_off=9, spacing=2)
    path = qlib.sample_path(Multiplexer(sources=crowd, service=1e3), horizon=6, seed=1)
    t = np.array([1, 2, 6])
    assert_allclose(path.at(t), crowd.mean_rate * t, rtol=0.04)


def test_a_packet_that_arrives_as_another_leaves_is_not_lost():
    one = OnOffSources(count=1, mean_on=5, mean_off=1, spacing=0.1)
    run = qlib.simulate(Multiplexer(sources=one, service=0.1, capacity=1), horizon=1e4, seed=1)
    with pytest.warns(qlib.ShortRunWarning, match="only 0 events"):
        assert run.loss_probability.value == 0


def test_an_overloaded_link_needs_a_capacity():
    with pytest.raises(qlib.UnstableError, match="load is 2"):
        qlib.simulate(Multiplexer(sources=SOURCES, service=3.0), horizon=1e4)
