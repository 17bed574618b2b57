import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import qlib
from qlib import Multiplexer, OnOffSources
from qlib.numerics.chains import stationary

VOICE = {"mean_on": 352, "mean_off": 650, "spacing": 16}


@given(st.integers(1, 12), st.floats(0.01, 2), st.floats(1e-3, 10))
def test_every_stream_describes_the_same_sources(count, mean_on, spacing):
    sources = OnOffSources(count=count, mean_on=mean_on, mean_off=1, spacing=spacing)
    generator, rates = sources.modulated_stream().values()
    shares, result = stationary("generator", generator), sources.solve()
    assert_allclose(result.pmf, shares, rtol=1e-11)
    assert_allclose([shares @ rates, result.mean_number / spacing], sources.mean_rate, rtol=1e-11)
    to_silence = np.linalg.solve(-generator[1:, 1:], np.ones(count))[0]
    assert_allclose(result.mean_busy_period, to_silence, rtol=1e-7)
    queue = qlib.BatchQueue(**sources.batch_stream(keep_rate=True), service=1.0)
    assert_allclose(queue.load, sources.mean_rate, rtol=1e-11)
    assert_allclose(1 / queue.batch_rate, to_silence + 1 / count, rtol=1e-7)


@pytest.mark.parametrize(("count", "size"), [(1, 22), (2, 33), (10, 1081)])
def test_the_batch_is_rounded_down(count, size):
    assert OnOffSources(count=count, **VOICE).batch_stream()["batch"] == size


def test_one_fluid_source_has_the_known_tail():
    sources = OnOffSources(count=1, mean_on=2, mean_off=8, spacing=0.25)
    level = qlib.FluidQueue(**sources.fluid_limit(service_rate=1)).solve()
    assert_allclose(level.tail(5), 0.8 * math.exp(-5 * (0.5 / 3 - 0.125)), rtol=1e-9)


def test_extremes():
    many = OnOffSources(count=100_000, **VOICE)
    assert many.solve().mean_busy_period == math.inf
    with pytest.raises(ValueError, match="limit is 1e300"):
        many.batch_stream()
    with pytest.raises(ValueError, match="at most 2,000"):
        many.modulated_stream()
    with pytest.raises(ValueError, match="keep_rate"):
        OnOffSources(count=1, mean_on=1, mean_off=1, spacing=5).batch_stream()
    always = OnOffSources(count=2, mean_on=1, mean_off=1e-20, spacing=1)
    assert_allclose(always.solve().pmf, [1e-40, 2e-20, 1], rtol=1e-12)


@pytest.mark.parametrize(
    ("name", "value"),
    [("count", 0), ("count", 1.5), ("mean_on", 0), ("mean_off", math.inf), ("spacing", "1")],
)
def test_bad_sources_are_named(name, value):
    with pytest.raises((ValueError, TypeError), match=name):
        OnOffSources(**{"count": 2, **VOICE, name: value})


@pytest.mark.parametrize(("name", "value"), [("sources", 3), ("service", 0), ("capacity", 0)])
def test_bad_links_are_named(name, value):
    with pytest.raises((ValueError, TypeError), match=name):
        Multiplexer(**{"sources": OnOffSources(count=2, **VOICE), "service": 1, name: value})


def test_a_link_can_be_pickled():
    link = Multiplexer(sources=OnOffSources(count=np.int64(2), **VOICE), service=8)
    assert_allclose(pickle.loads(pickle.dumps(link)).load, 352 / 1002)
