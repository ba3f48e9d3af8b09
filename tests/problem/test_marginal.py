import math

import numpy as np
import pytest
from scipy import integrate, stats

from mrm_dist.errors import InputError
from mrm_dist.problem.marginal import Marginal
from mrm_dist.problem.parameters import build_distribution

CONTINUOUS = [
    ("normal", {"mean": 27.8, "std": 3}),
    ("lognormal", {"mean": 10, "std": 2}),
    ("lognormal", {"mu_log": 1, "sigma_log": 0.5}),
    ("uniform", {"low": 0, "high": 1}),
    ("triangular", {"low": 0, "mode": 1, "high": 4}),
    ("triangular", {"low": 0, "mode": 0, "high": 1}),
    ("triangular", {"low": 0, "mode": 1, "high": 1}),
    ("gumbel", {"loc": 1013, "scale": 558}),
    ("gumbel", {"mean": 5, "std": 2}),
    ("weibull", {"shape": 1.5, "scale": 3}),
    ("gamma", {"shape": 3, "scale": 2}),
    ("beta", {"a": 2, "b": 5}),
    ("exponential", {"scale": 2}),
    ("scipy:t", {"df": 5}),
    ("scipy:logistic", {}),
    ("scipy:exponnorm", {"K": 1.5}),  # SciPy's own isf goes through 1 - q.
]


@pytest.mark.parametrize(("name", "given"), CONTINUOUS)
@pytest.mark.parametrize("from_above", [False, True])
@pytest.mark.parametrize("share", [1e-15, 1e-9, 1e-3, 0.3, 0.9])
@pytest.mark.filterwarnings("ignore:overflow encountered in exp")  # in the quadrature
def test_both_tails_are_accurate(name, given, from_above, share):
    frozen = build_distribution(name, given)
    marginal = Marginal(frozen)
    value = marginal.quantile(share, from_above)
    # Next to a finite end, the spacing of floats limits how well any value can match.
    spacing = 2 * frozen.pdf(value) * math.ulp(value)
    inside = (value, marginal.high) if from_above else (marginal.low, value)
    exact = integrate.quad(frozen.pdf, *inside, epsabs=0, epsrel=1e-8)[0]
    if math.isinf(sum(inside)):
        exact = frozen.sf(value) if from_above else frozen.cdf(value)
    assert exact == pytest.approx(share, rel=1e-6, abs=spacing)
    assert marginal.tail(value, from_above) == pytest.approx(exact, rel=1e-6, abs=spacing)


@pytest.mark.parametrize("name", ["lognormal", "gumbel"])
def test_mean_and_std_are_those_of_the_variable(name):
    frozen = build_distribution(name, {"mean": 10, "std": 2})
    assert (frozen.mean(), frozen.std()) == pytest.approx((10, 2))


@pytest.mark.parametrize("truncate", [(0, math.inf), (-math.inf, 0), (9, 10), (-10, -9), (-1, 2)])
@pytest.mark.parametrize("share", [1e-6, 0.01, 0.5, 0.8])
def test_truncation_agrees_with_truncnorm(truncate, share):
    marginal, exact = Marginal(stats.norm(), truncate), stats.truncnorm(*truncate)
    assert exact.cdf(marginal.quantile(share)) == pytest.approx(share, rel=1e-6, abs=0)
    assert exact.sf(marginal.quantile(share, True)) == pytest.approx(share, rel=1e-6, abs=0)
    assert marginal.tail(exact.ppf(share)) == pytest.approx(share, rel=1e-6, abs=0)


@pytest.mark.parametrize("share", [1e-15, 1e-10, 1e-7, 1e-5])
def test_the_tail_at_a_truncation_keeps_its_digits(share):
    half_normal = Marginal(stats.norm(), (0, math.inf))
    value = half_normal.quantile(share)
    assert math.erf(value / math.sqrt(2)) == pytest.approx(share, rel=1e-7, abs=0)
    tails = half_normal.tail(np.array([value, 1.0]))
    exact = [math.erf(x / math.sqrt(2)) for x in (value, 1.0)]
    assert tails == pytest.approx(exact, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("frozen", "truncate"),
    [
        (stats.poisson(4), None),
        (stats.poisson(4, loc=0.1), (2.1, 9.1)),
        (stats.hypergeom(20, 7, 12), None),
        (stats.bernoulli(0.5), None),
        (stats.rv_discrete(values=([0.5, 0.7, 3], [0.2, 0.3, 0.5]))(), None),
    ],
)
@pytest.mark.parametrize("from_above", [False, True])
@pytest.mark.parametrize("share", [1e-18, 1e-6, 0.3, 0.5, 0.95])
def test_a_discrete_value_owns_the_cell_around_its_share(frozen, truncate, from_above, share):
    marginal = Marginal(frozen, truncate)
    value = marginal.quantile(share, from_above)
    low, high = marginal.cell(value, from_above)
    assert low <= share <= high
    assert high > low
    if truncate is None:
        assert high - low == pytest.approx(frozen.pmf(value), rel=1e-6)


@pytest.mark.parametrize("truncate", [(2, 3), (1, 2)])
def test_a_truncation_with_no_probability_is_refused(truncate):
    with pytest.raises(InputError, match="leaves no"):
        Marginal(stats.uniform(), truncate)
