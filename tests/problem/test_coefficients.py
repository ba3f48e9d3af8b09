"""Pearson's and Spearman's coefficients become the right correlations of normal scores."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

from mrm_dist import Input, InputError, Problem
from mrm_dist.analysis.changes import changed_problem
from mrm_dist.problem.coefficients import score_correlations
from mrm_dist.problem.description import build_problem, changes, describe
from mrm_dist.problem.pairs import KINDS, checked_pairs
from mrm_dist.problem.parameters import build_distribution

NORMAL, COIN = stats.norm(), stats.bernoulli(0.5)
DATA = np.random.default_rng(1).gamma(2, size=20_000)


def lognormal(mean, std):
    return build_distribution("lognormal", {"mean": mean, "std": std})


def inputs(*laws):
    """A law may come with its truncation."""
    cut = [law if isinstance(law, tuple) else (law, None) for law in laws]
    return [Input(n, law, "increases", ends) for n, (law, ends) in zip("abcd", cut, strict=False)]


def rho(first, second, **coefficient):
    given = {kind: {} for kind in KINDS} | {k: {("a", "b"): r} for k, r in coefficient.items()}
    return score_correlations(checked_pairs(given, "ab"), inputs(first, second))["a", "b"]


def test_published_problems_get_their_published_values():
    assert rho(lognormal(1, 0.5), lognormal(1, 0.5), pearson=0.3) == pytest.approx(0.324099, 2e-6)
    laws = lognormal(500, 100), lognormal(2000, 400), stats.uniform(5 - 0.75**0.5, 3**0.5)
    matrix = [[1, 0.3, 0.2], [0.3, 1, 0.2], [0.2, 0.2, 1]]
    found = Problem(inputs(*laws), pearson={("a", "b", "c"): matrix}).correlation
    assert [*found.values()] == pytest.approx([0.30414, 0.206717, 0.206717], abs=5e-6)


@pytest.mark.parametrize(
    ("first", "second", "given", "exact"),
    [
        (NORMAL, stats.norm(1e9, 3), {"pearson": 0.5}, 0.5),
        (stats.uniform(), stats.uniform(), {"pearson": 0.5}, 2 * math.sin(math.pi / 12)),
        (stats.cauchy(), NORMAL, {"spearman": 0.5}, 2 * math.sin(math.pi / 12)),
        (stats.lognorm(3), stats.lognorm(3), {"pearson": 0.5}, math.log1p(math.expm1(9) / 2) / 9),
        (COIN, NORMAL, {"pearson": 0.5}, 0.5 * math.sqrt(math.pi / 2)),
        (COIN, COIN, {"pearson": 0.5}, math.sin(math.pi / 4)),
        (COIN, COIN, {"spearman": 0.99}, math.sin(0.99 * math.pi / 2)),
    ],
)
def test_closed_forms(first, second, given, exact):
    assert rho(first, second, **given) == pytest.approx(exact, abs=1e-7)


@pytest.mark.parametrize(
    ("law", "exact"),
    [
        (stats.pareto(2.2), stats.pareto(2.2)),
        (stats.t(2.5), stats.t(2.5)),
        (stats.triang(0.2), stats.triang(0.2)),
        ((NORMAL, (1, 4)), stats.truncnorm(1, 4)),
    ],
)
def test_against_a_normal_it_matches_one_integral(law, exact):
    def moment(z):
        return z * NORMAL.pdf(z) * (exact.isf(NORMAL.sf(z)) - exact.ppf(NORMAL.sf(z)))

    slope = integrate.fixed_quad(moment, 0, 12, n=400)[0] / exact.std()
    assert rho(law, NORMAL, pearson=0.2) == pytest.approx(0.2 / slope, abs=2e-6)


@pytest.mark.parametrize("kind", ["pearson", "spearman"])
@pytest.mark.parametrize(
    ("first", "second"),
    [
        (stats.poisson(0.7), stats.binom(3, 0.4)),
        (stats.poisson(4000), stats.gumbel_r()),
        (build_distribution("empirical", {"values": DATA.tolist()}), stats.bernoulli(0.2)),
    ],
)
def test_a_sample_of_discrete_inputs_has_the_coefficient(kind, first, second):
    def values(law, shares):
        if hasattr(law.dist, "xk"):
            return np.quantile(DATA, shares, method="inverted_cdf")
        if hasattr(law.dist, "pmf"):
            return np.searchsorted(law.cdf(np.arange(5000)), shares)
        return law.ppf(shares)

    found = rho(first, second, **{kind: 0.45})
    x, y = NORMAL.ppf(stats.qmc.Sobol(2, rng=1).random(2**16)).T
    y = found * x + math.sqrt(1 - found**2) * y
    sample = values(first, NORMAL.cdf(x)), values(second, NORMAL.cdf(y))
    assert getattr(stats, f"{kind}r")(*sample).statistic == pytest.approx(0.45, abs=1e-3)


@pytest.mark.parametrize(
    ("laws", "given", "message"),
    [
        # From (1/e - 1) / (e - 1) = -0.36788.
        (
            [stats.lognorm(1)] * 2,
            {"pearson": -0.5},
            "pearson = -0.5 is out of reach; .* -0.3678 to",
        ),
        ([COIN, stats.bernoulli(0.1)], {"spearman": 0.5}, "only -0.3333 to 0.3333"),
        ([stats.pareto(2), NORMAL], {"pearson": 0.1}, "a has no finite variance"),
        ([NORMAL, stats.cauchy()], {"pearson": 0.1}, "b has no finite variance"),
        ([(COIN, (0.5, 2)), NORMAL], {"spearman": 0.1}, "a takes only one value"),
        ([NORMAL] * 2, {"pearson": 1}, "pearson must be above -1 and below 1"),
        ([NORMAL] * 2, {"pearson": 0.1, "rho": 0}, "a and b is given twice"),
        ([NORMAL] * 2, {"pearson": [[1, 0.2], [0.3, 1]]}, "symmetric"),
        ([NORMAL] * 2, {"pearson": [[4, 0.2], [0.2, 1]]}, "1 on its diagonal, got 4 for a"),
        ([NORMAL] * 2, {"pearson": [[1], [0.2, 1]]}, "2 rows of 2 numbers"),
    ],
)
def test_a_coefficient_that_cannot_be_is_refused(laws, given, message):
    with pytest.raises(InputError, match=message):
        rho(*laws, **given)


@pytest.mark.parametrize("kind", ["correlation", "pearson", "spearman"])
def test_a_matrix_that_is_not_definite_is_refused_with_a_range_that_is_true(kind):
    laws = inputs(NORMAL, stats.gumbel_r(), lognormal(1, 0.3), NORMAL)
    pairs = {("a", "b"): 0.2, ("b", "c"): 0.9, ("b", "d"): 0.8, ("c", "d"): 0.1}
    with pytest.raises(InputError, match="matrix of b, c and d is not positive") as refusal:
        Problem(laws, **{kind: pairs})
    del pairs["a", "b"]
    *pair, low, high = re.search(
        r"(\w) and (\w) can be only (\S+) to (\S+),", str(refusal.value)
    ).groups()
    for end, outward in (float(low), -3e-4), (float(high), 3e-4):
        with pytest.raises(InputError, match="not positive definite"):
            Problem(laws, **{kind: pairs | {tuple(pair): end + outward}})
    assert Problem(laws, **{kind: pairs | {tuple(pair): float(high)}}).correlation


@pytest.fixture
def ratio():
    law = {"distribution": "lognormal", "mean": 1, "cov": 0.5, "effect": "increases"}
    pair = {"between": ["b", "a"], "pearson": 0.3}
    return build_problem(
        {"inputs": {"a": law, "b": law}, "correlation": [pair], "failure": {}, "constants": {}}
    )


def test_a_coefficient_is_stored_as_it_was_written(ratio):
    stored = describe(ratio)
    assert stored["correlation"] == [{"between": ["a", "b"], "pearson": 0.3}]
    assert replace(ratio, threshold=1).correlation == build_problem(stored).correlation
    assert Problem(ratio.inputs, correlation=ratio.correlation).correlation == ratio.correlation
    other = replace(ratio, pearson={("a", "b"): 0.4})
    assert changes(stored, other) == {"pearson correlation between a and b": (0.3, 0.4)}


@pytest.mark.parametrize(
    ("edit", "exact"),
    [
        ({"a.cov": 1, "b.std": 1}, math.log(1.3) / math.log(2)),
        ({"a": stats.norm(), "b": stats.norm()}, 0.3),
        ({"correlation.b.a": "0.4"}, math.log(1.1) / math.log(1.25)),
        ({"rho.a.b": 0.4}, 0.4),
        ({"spearman.a.b": 0.5}, 2 * math.sin(math.pi / 12)),
        # The old distribution of b could not reach this.
        ({"pearson.a.b": 0.99, "a.cov": 2, "b.cov": 2}, math.log(4.96) / math.log(5)),
    ],
)
def test_a_what_if_keeps_the_kind_of_coefficient(ratio, edit, exact):
    assert changed_problem(ratio, edit).correlation == {("a", "b"): pytest.approx(exact)}
