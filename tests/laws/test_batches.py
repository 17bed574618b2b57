import math
import pickle
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from scipy import special, stats

from qlib.laws import as_batch


def close(value, rel=1e-9):
    return pytest.approx(value, rel=rel, abs=0)


def own_law(pmf):
    """A law as a user defines one: probabilities and nothing else."""
    return type("Own", (stats.rv_discrete,), {"_pmf": lambda self, k: pmf(k * 1.0)})(a=1)()


def test_a_mapping():
    law = as_batch("batch", {3: 0.2, 0: 0.1, 1: 0.7, 9: 0.0})
    assert (law.mean, law.variance, law.largest) == close((1.3, 0.81, 3))
    assert law.pmf(3) == close([0.1, 0.7, 0])
    assert law.tail(5) == close([0.9, 0.2, 0.2, 0, 0])
    assert [law.binomial_moment(n) for n in range(5)] == close([1, 1.3, 0.6, 0.2, 0])
    assert [law.excess(k) for k in range(4)] == close([1.3, 0.4, 0.2, 0])
    assert not law.heavy


@pytest.mark.parametrize(
    ("given", "mean"),
    [
        (np.int64(4), 4),
        (4.0, 4),
        (stats.randint(1, 4), 2),
        (stats.rv_discrete(values=([1, 5], [0.5, 0.5]))(loc=2), 5),
        (stats.geom(p=0.25, loc=-1), 3),
        (stats.poisson(2, 1), 3),
        (stats.betanbinom(2, 3, 4, 1), 5),
    ],
)
def test_every_form_has_its_mean_and_samples_it(given, mean):
    law = pickle.loads(pickle.dumps(as_batch("batch", given)))
    assert (law.mean, law.binomial_moment(1), law.excess(0)) == close([mean] * 3)
    draws = law.sample(np.random.default_rng(1), 20_000)
    assert abs(draws.mean() - mean) <= 4 * math.sqrt(law.variance / len(draws))


@pytest.mark.parametrize("a", [2.01, 2.5, 3, 4, 4.001, 6.5, 30, 150])
def test_zipf_against_the_zeta_function(a):
    law = as_batch("batch", stats.zipf(a))
    assert law.heavy
    for n in (1, 2, 3, 4, 5, 6, 28, 29):
        right = float(mpmath.zeta(a - n) / mpmath.zeta(a)) if a - n > 1 else math.inf
        assert law.moment(n) == close(right)
    with mpmath.workdps(320):
        for k in (1, 50, 20_000)[: 2 if a > 100 else 3]:
            tail, above = (mpmath.zeta(s, k + 1) / mpmath.zeta(a) for s in (a, a - 1))
            assert law.tail(k + 1)[k] == close(float(tail))
            assert law.excess(k) == close(float(above - k * tail))


@pytest.mark.parametrize(
    ("n", "a", "b", "given"),
    [
        (1, 1.5, 1, stats.yulesimon(1.5, loc=-1)),
        (1, 3, 1, stats.yulesimon(alpha=3, loc=-1)),
        (1, 6.2, 1, stats.yulesimon(6.2, -1)),
        (1, 2, 15, stats.betanbinom(1, 2, 15)),
        (5, 3.05, 0.5, stats.betanbinom(5, 3.05, 0.5)),
        (40, 7.5, 30, stats.betanbinom(n=40, a=7.5, b=30)),
    ],
)
def test_beta_mixtures_against_their_factorial_moments(n, a, b, given):
    law = as_batch("batch", given)
    for r in range(1, 9):
        right = math.inf
        if r < a:
            right = special.poch(n, r) * special.poch(b, r) / special.poch(a - r, r)
        assert law.binomial_moment(r) * math.factorial(r) == close(right, rel=1e-7)
        assert (law.moment(r) == math.inf) == (r >= a)
    if n == 1:
        k = np.arange(3000)
        assert law.tail(3000) == close(special.beta(a, b + k + 1) / special.beta(a, b), rel=1e-8)


@pytest.mark.parametrize("p", [1 - 1e-9, 0.3, 1e-4, 1e-11, 1e-20])
def test_geometric(p):
    law, q = as_batch("batch", stats.geom(p)), 1 - Fraction(p)
    for r in (2, 3, 8):
        assert law.binomial_moment(r) == close(float(q ** (r - 1) / Fraction(p) ** r), rel=1e-8)
    assert law.tail(31)[30] == close(float(q**30), rel=1e-8)
    assert law.excess(30) == close(float(q**30) / p, rel=1e-8)


def test_a_narrow_peak_far_from_zero_is_found():
    assert as_batch("batch", stats.poisson(1e7)).binomial_moment(3) == close(1e21 / 6, rel=1e-6)


def test_tails_that_scipy_loses():
    with mpmath.workdps(40):
        right = mpmath.lerchphi(0.5, 1, 501) * mpmath.mpf(2) ** -501 / mpmath.log(2)
    assert as_batch("batch", stats.logser(0.5)).tail(501)[500] == close(float(right))
    wide = as_batch("batch", stats.randint(1, 10**6 + 1))
    assert wide.excess(10**6 - 3) == close(6e-6)
    assert wide.excess(10**6) == 0


def test_a_users_own_heavy_tail_is_recognised():
    law = as_batch("batch", own_law(lambda k: 18 / (k * (k + 1) * (k + 2) * (k + 3))))
    assert law.heavy
    assert [law.moment(n) for n in (1, 2, 3)] == close([1.5, 4.5, math.inf])
    assert law.tail(1001)[1000] == close(6 / (1001 * 1002 * 1003))


def test_a_users_own_light_tail_is_recognised():
    law = as_batch("batch", own_law(lambda k: 0.5**k))
    assert not law.heavy
    assert [law.moment(n) for n in (1, 2, 3, 4, 5)] == close([2, 6, 26, 150, 1082])


@pytest.mark.parametrize(
    ("given", "error", "message"),
    [
        (0, ValueError, "whole number, 1 or more"),
        (1.5, ValueError, "whole number"),
        (True, TypeError, "batch"),
        ([1, 2], TypeError, "mapping"),
        ({0: 1}, ValueError, "mean above 0"),
        ({1: 0.5}, ValueError, "sum to 1"),
        ({-1: 0.5, 2: 0.5}, ValueError, "each size"),
        (stats.expon(), ValueError, "whole numbers only"),
        (stats.geom, TypeError, "frozen"),
        (stats.skellam(1, 1), ValueError, "never be negative"),
        (stats.zipf(2), ValueError, "finite mean"),
        (stats.yulesimon(0.5), ValueError, "finite mean"),
        (stats.betanbinom(2, 1, 1), ValueError, "finite mean"),
        (own_law(lambda k: 1 / (k * (k + 1))), ValueError, "finite mean"),
        (own_law(lambda k: 0.25**k), ValueError, "sum to 1"),
        (own_law(lambda k: (1 - k % 2) * 8 / k**3 / special.zeta(3)), ValueError, "irregular"),
    ],
)
def test_bad_input(given, error, message):
    with pytest.raises(error, match=message):
        as_batch("batch", given)


def test_huge_sizes_keep_their_variance():
    assert as_batch("batch", {10**9: 0.5, 10**9 + 1: 0.5}).variance == 0.25
    assert as_batch("batch", np.array(1e200)).variance == 0
