"""Dependent and discrete inputs."""

import itertools

import numpy as np
import pytest
from scipy import stats

from mrm_dist import Input, InputError, Problem, Study
from mrm_dist.method.measure import Measure
from mrm_dist.method.order import Cell, Order
from mrm_dist.method.region import Region
from mrm_dist.problem.cube import Cube

both_strategies = pytest.mark.parametrize("strategy", ["uniform", "guided"])
R, S = Input("R", stats.norm(5, 1), "increases"), Input("S", stats.norm(2, 1), "decreases")
P_OPPOSED = stats.norm.cdf(-(3**0.5))  # R - S <= 0 with rho = -0.5: 0.0416323


def normals(names):
    return [Input(name, stats.norm(), "increases") for name in names]


def assert_bounded(problem, simulator, p, strategy, calls=80):
    for seed in range(5 if strategy == "uniform" else 1):
        result = Study(problem, seed=seed, strategy=strategy).run(simulator, calls)
        assert result.lower <= p <= result.upper < 3 * p


@both_strategies
def test_a_copula_keeps_the_bounds_true(strategy):
    problem = Problem([R, S], correlation={("R", "S"): -0.5})
    assert_bounded(problem, lambda R, S: R - S, P_OPPOSED, strategy)


def test_a_conditional_distribution_keeps_the_bounds_true():
    load = Input("S", lambda R: stats.norm(2 - (R - 5) / 2, 0.75**0.5), "decreases")
    result = Study(Problem([load, R]), seed=1).run(lambda R, S: R - S, 60)
    assert result.lower <= P_OPPOSED <= result.upper
    assert result.estimate == pytest.approx(P_OPPOSED, rel=0.01)


@both_strategies
def test_an_opposed_correlation_keeps_the_bounds_true(strategy):
    problem = Problem([R, S], correlation={("R", "S"): 0.5})
    assert_bounded(problem, lambda R, S: R - S, stats.norm.cdf(-3), strategy, calls=160)


def test_a_conditional_distribution_that_works_against_its_parent_costs_only_the_bounds():
    study = Study(Problem([R, Input("S", lambda R: stats.norm(R / 2, 1), "decreases")]), seed=1)
    result = study.run(lambda R, S: R - S, 50)
    assert (result.lower, result.upper, result.guaranteed) == (0, 1, False)
    assert "depend on R work against its effect" in result._summary.no_bounds
    assert result.estimate == pytest.approx(stats.norm.cdf(-(5**0.5)), rel=0.05)


def test_a_matrix_that_is_not_positive_definite_is_refused_by_name():
    with pytest.raises(InputError, match="of a, b and c is not positive definite"):
        Problem(normals("abcd"), correlation={("a", "b"): 0.9, ("b", "c"): 0.9})


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("dimension", range(2, 7))
def test_the_bounds_hold_under_any_correlation_matrix(dimension, seed):
    """The sum is normal whatever the matrix, so p needs nothing of the method."""
    rng, names = np.random.default_rng(seed), "abcdef"[:dimension]
    matrix = np.corrcoef(rng.standard_normal((dimension, dimension + 3)))
    weights = rng.uniform(0.2, 1, dimension) * rng.choice([-1, 1], dimension)
    inputs = [
        Input(name, stats.norm(), "increases" if weight > 0 else "decreases")
        for name, weight in zip(names, weights, strict=True)
    ]
    pairs = itertools.combinations(range(dimension), 2)
    correlation = {(names[i], names[j]): matrix[i, j] for i, j in pairs}
    p = rng.uniform(0.01, 0.4)
    threshold = stats.norm.ppf(p) * np.sqrt(weights @ matrix @ weights)
    study = Study(Problem(inputs, "<=", threshold, correlation=correlation), None, seed, "uniform")
    result = study.run(lambda **x: weights @ [*x.values()], 60)
    assert all(step.lower <= p <= step.upper for step in result._history)
    if dimension <= 3:  # In a larger group, sixty uniform draws may decide next to nothing.
        assert p / 10 < result.lower < result.upper < 1


@pytest.mark.parametrize("dimension", [2, 3, 4, 5])
@pytest.mark.parametrize("failed", [True, False])
def test_a_cut_takes_no_more_than_an_independent_integral_gives(dimension, failed):
    rng = np.random.default_rng(dimension)
    for _ in range(5):
        matrix = np.corrcoef(rng.standard_normal((dimension, dimension + 4)))
        corner = rng.uniform(0.5, 1.5, dimension) * (1 if failed else -1)
        region = Region(Measure(matrix, Measure.standard(dimension).values))
        region.cut(Order.rising(dimension).decided(Cell.at(stats.norm.cdf(corner)), failed), failed)
        law = stats.multivariate_normal(cov=matrix, abseps=1e-4, seed=1)
        exact = law.cdf(np.abs(corner))
        assert exact * (0.9 if dimension == 2 else 0) < 1 - region.volume <= exact + 2e-4


def test_the_density_under_a_copula_is_the_joint_normal_one():
    matrix = [[1, 0.5, -0.3], [0.5, 1, 0], [-0.3, 0, 1]]
    cube = Cube(Problem(normals("abc"), correlation={("a", "b"): 0.5, ("a", "c"): -0.3}))
    points = np.random.default_rng(1).standard_normal((20, 3))
    exact = stats.multivariate_normal(cov=matrix).logpdf(points)
    np.testing.assert_allclose(cube.log_density(points), exact)


def test_correlated_discrete_inputs_get_bounds():
    inputs = [Input(name, stats.bernoulli(0.3), "decreases") for name in "ab"]
    study = Study(Problem(inputs, correlation={("a", "b"): 0.6}), seed=1, strategy="uniform")
    result = study.run(lambda a, b: 2 - a - b, 20)
    p = stats.multivariate_normal(cov=[[1, 0.6], [0.6, 1]]).cdf([stats.norm.ppf(0.3)] * 2)
    assert 0.98 * p < result.lower <= p <= result.upper < 1.02 * p


@both_strategies
@pytest.mark.parametrize("dispatch", ["frugal", "eager"])
def test_an_all_discrete_problem_ends_with_the_exact_p_and_repeats_no_point(strategy, dispatch):
    inputs = [
        Input("a", stats.poisson(3), "increases"),
        Input("b", stats.binom(9, 0.4), "decreases"),
    ]
    study, seen = Study(Problem(inputs, ">", 5), None, 1, strategy, dispatch), []
    while points := list(itertools.islice(iter(lambda: study.ask(500), None), 4)):
        for point in points:
            seen.append((point.values["a"], point.values["b"]))
            study.tell(point, point.values["a"] - point.values["b"])
    b = np.arange(10)
    p = stats.binom(9, 0.4).pmf(b) @ stats.poisson(3).sf(5 + b)
    result = study.result()
    assert [result.lower, result.estimate, result.upper] == pytest.approx([p] * 3, rel=1e-9)
    assert len(seen) == len(set(seen)) < 100


@both_strategies
def test_discrete_and_continuous_inputs_mix(strategy):
    counts = np.arange(40)
    p = stats.poisson(1).pmf(counts) @ stats.norm(5, 1).cdf(counts)
    problem = Problem([R, Input("N", stats.poisson(1), "decreases")])
    assert_bounded(problem, lambda R, N: R - N, p, strategy)
