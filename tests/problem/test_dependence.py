"""Dependent and discrete inputs."""

import itertools

import numpy as np
import pytest
from scipy import stats

from mrm_dist import Input, InputError, Problem, Study
from mrm_dist.problem.cube import Cube
from tests.support import MARGIN, mrm, write_study

both_strategies = pytest.mark.parametrize("strategy", ["uniform", "guided"])
R, S = Input("R", stats.norm(5, 1), "increases"), Input("S", stats.norm(2, 1), "decreases")
P_OPPOSED = stats.norm.cdf(-(3**0.5))  # R - S <= 0 with rho = -0.5: 0.0416323


def normals(names):
    return [Input(name, stats.norm(), "increases") for name in names]


def assert_bounded(problem, simulator, p, strategy):
    for seed in range(10 if strategy == "uniform" else 2):
        result = Study(problem, seed=seed, strategy=strategy).run(simulator, 80)
        assert result.lower <= p <= result.upper < 3 * p


@both_strategies
def test_a_copula_keeps_the_bounds_true(strategy):
    problem = Problem([R, S], correlation={("R", "S"): -0.5})
    assert_bounded(problem, lambda R, S: R - S, P_OPPOSED, strategy)


def test_a_conditional_distribution_keeps_the_bounds_true():
    given = Input("S", lambda R: stats.norm(2 - (R - 5) / 2, 0.75**0.5), "decreases")
    result = Study(Problem([given, R]), seed=1).run(lambda R, S: R - S, 60)
    assert result.lower <= P_OPPOSED <= result.upper
    assert result.estimate == pytest.approx(P_OPPOSED, rel=0.01)


def test_a_correlation_that_no_order_makes_monotone_is_refused_with_its_reason(tmp_path):
    text = f'{MARGIN}[[correlation]]\nbetween = ["R", "S"]\nrho = 0.5'
    done = mrm("run", write_study(tmp_path, text=text))
    assert done.exit_code == 2
    assert "between R and S" in done.stderr
    assert "a safer R would bring a less safe S" in done.stderr


def test_a_conditional_distribution_that_is_not_monotone_is_refused():
    with pytest.raises(InputError, match="S given R"):
        Problem([R, Input("S", lambda R: stats.norm(R / 2, 1), "decreases")])


def test_a_matrix_that_is_not_positive_definite_is_refused_by_name():
    with pytest.raises(InputError, match="of a, b and c is not positive definite"):
        Problem(normals("abcd"), correlation={("a", "b"): 0.9, ("b", "c"): 0.9})


@pytest.mark.parametrize("order", list(itertools.permutations("abc")))
def test_a_monotone_order_is_found_however_the_inputs_are_listed(order):
    cube = Cube(Problem(normals(order), correlation={("a", "b"): 0.5, ("b", "c"): 0.5}))
    units = np.random.default_rng(1).random((2000, 3))
    points = np.array([cube.values(unit) for unit in units])
    raised = np.array(
        [cube.values(unit + (1 - unit) * np.eye(3)[i % 3] / 2) for i, unit in enumerate(units)]
    )
    assert (raised >= points - 1e-12).all()
    np.testing.assert_allclose(cube.locate(points).low, units, atol=1e-9)
    a, b, c = (order.index(name) for name in "abc")
    found = np.corrcoef(points.T)
    np.testing.assert_allclose([found[a, b], found[b, c], found[a, c]], [0.5, 0.5, 0], atol=0.07)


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
