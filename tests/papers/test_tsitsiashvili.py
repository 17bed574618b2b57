import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import qlib
from qlib.papers import tsitsiashvili as paper

TANK = {"p": [0.4, 0.3, 0.3], "alpha": [3, 1, 2], "beta": [1, 4, 2.5]}
chance = st.floats(0, 1)


@given(st.integers(0, 20), st.lists(st.integers(-9, 9), max_size=30))
def test_lindley_is_the_walk_less_its_lowest_point(start, increments):
    walk = np.cumsum([start, *increments])
    assert_allclose(
        paper.lindley(start, increments), walk - np.minimum.accumulate(walk).clip(max=0)
    )


def test_the_two_fluid_criteria():
    assert paper.M_xi(**TANK, lam=2) == pytest.approx(-0.125)
    assert paper.M_xi(**TANK, Mt=4) == pytest.approx(-1)


@given(chance, chance, chance, chance, chance)
def test_the_discrete_criterion_is_arrivals_less_departures(share, a, b, c, d):
    pi = [share, 1 - share]
    expected = qlib.DiscreteQueue(arrive=[a, b], depart=[c, d], probabilities=pi).drift
    assert paper.M_eta(pi=pi, p1=[a, b], p2=[c, d]) == pytest.approx(expected, abs=1e-12)
    assert sum(paper.eta_law(p1=a, p2=c).values()) == pytest.approx(1)


def test_monte_carlo_reaches_the_exact_limit():
    w = paper.monte_carlo(**TANK, t=qlib.exponential(0.5), n=1500, runs=2000, seed=1)[-1]
    assert abs(w.mean() - 7.35889894354) < 4 * w.std() / np.sqrt(len(w))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: paper.M_xi(**TANK), "either lam or Mt"),
        (lambda: paper.M_xi(p=[1], alpha=[1, 2], beta=[1], lam=1), "alpha must have one entry"),
        (lambda: paper.M_eta(pi=[1], p1=[2], p2=[1]), "p1 must be a probability"),
        (lambda: paper.lindley(-1, [1]), "start must be"),
        (lambda: paper.lindley(0, 1), "increments must be a list"),
        (lambda: paper.run_probability(pi_i=0.5, k=0), "k must be"),
        (lambda: paper.monte_carlo(**TANK, t=1, n=10**6, runs=10**6, seed=1), "n must be"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
