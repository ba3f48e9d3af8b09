import json

import numpy as np
import pytest
from scipy import stats

from benchmarks.problems import PROBLEMS, linear, with_wrong_effect
from mrm_dist import ContradictionError, Input, Output, Problem, Study
from tests.support import mrm, write_study

N = stats.norm
MARGIN = [Input("R", N(10, 2), "increases"), Input("S", N(2, 1), "decreases")]


def design_points(problem, simulator, calls, **settings):
    study = Study(problem, seed=1, **settings)
    study.run(simulator, calls)
    return study.design_points()


@pytest.mark.parametrize("strategy", ["guided", "uniform"])
def test_a_resistance_has_a_positive_alpha_and_a_load_a_negative_one(strategy):
    (point,) = design_points(Problem(MARGIN), lambda R, S: R - S, 30, strategy=strategy)
    assert point.reliability_index == pytest.approx(8 / 5**0.5, abs=0.01)
    assert point.alphas == pytest.approx({"R": 2 / 5**0.5, "S": -1 / 5**0.5}, abs=0.01)
    assert point.values == pytest.approx({"R": 3.6, "S": 3.6}, abs=0.03)
    assert (point.outputs, point.rough) == ((), False)


def test_where_the_medians_fail_the_index_is_negative_and_the_alphas_keep_their_signs():
    (point,) = design_points(Problem(MARGIN, "<=", 11), lambda R, S: R - S, 30)
    assert point.reliability_index == pytest.approx(-3 / 5**0.5, abs=0.01)
    assert point.alphas == pytest.approx({"R": 2 / 5**0.5, "S": -1 / 5**0.5}, abs=0.01)


def test_correlation_moves_the_point_and_leaves_the_alphas_to_the_slopes():
    problem = Problem(MARGIN, correlation={("R", "S"): 0.8})
    (point,) = design_points(problem, lambda R, S: R - S - 4, 25)
    assert point.reliability_index == pytest.approx(4 / 1.8**0.5, abs=0.01)
    assert point.alphas == pytest.approx({"R": 2 / 5**0.5, "S": -1 / 5**0.5}, abs=0.01)
    assert point.values["R"] - point.values["S"] == pytest.approx(4, abs=0.01)


def test_a_system_seen_as_one_output_has_a_point_for_each_mode():
    series = PROBLEMS["series3"]
    points = design_points(series.problem, series.simulator, 50)
    alphas = np.array([[*point.alphas.values()] for point in points])
    assert alphas[alphas.argmax(axis=1).argsort()] == pytest.approx(np.eye(3), abs=0.05)
    indices = [point.reliability_index for point in points]
    assert indices == pytest.approx([-series.problem.threshold] * 3, abs=0.05)


def test_each_cut_set_that_matters_is_named_and_the_likeliest_comes_first():
    limits = {"a": 3.0, "b": 2.0, "c": 2.0, "d": 6.0}
    inputs = [Input(name, N(), "increases") for name in "xyz"]
    outputs = [Output(name, fails_above=limit) for name, limit in limits.items()]
    problem = Problem(inputs, outputs=outputs, cut_sets=[["a"], ["b", "c"], ["d"]])
    both, alone = design_points(problem, lambda x, y, z: {"a": x, "b": y, "c": z, "d": x}, 30)
    assert (both.outputs, alone.outputs) == (("b", "c"), ("a",))
    assert both.values == pytest.approx({"x": 0, "y": 2, "z": 2}, abs=0.03)
    assert alone.reliability_index == pytest.approx(3, abs=0.02)


def test_an_input_of_unknown_effect_may_fail_on_both_sides():
    problem = Problem([Input("x", N(), "unknown"), Input("y", N(), "decreases")])
    points = design_points(problem, lambda x, y: 8 - x**2 - y, 40)
    found = sorted((point.values["x"], point.values["y"]) for point in points)
    assert np.array(found) == pytest.approx(np.array([[-2.739, 0.5], [2.739, 0.5]]), abs=0.05)


def test_a_discrete_input_takes_one_of_its_values_and_the_point_is_on_the_limit():
    count = stats.poisson(3)
    problem = Problem([Input("n", count, "increases"), Input("x", N(), "increases")], ">=", 9.5)
    (point,) = design_points(problem, lambda n, x: n + x, 40)
    index, n = min((np.hypot(N.isf(count.sf(n - 1)), 9.5 - n), n) for n in range(4, 10))
    assert point.values == pytest.approx({"n": n, "x": 9.5 - n}, abs=0.02)
    assert point.reliability_index == pytest.approx(index, abs=0.02)


@pytest.mark.parametrize(("law", "value"), [(stats.poisson(3), 7), (stats.expon(), 6.5)])
def test_a_lone_input_is_placed_by_its_bisection(law, value):
    (point,) = design_points(Problem([Input("x", law, "increases")], ">", 6.5), lambda x: x, 25)
    assert point.values["x"] == pytest.approx(value, abs=1e-3)
    assert point.reliability_index == pytest.approx(N.isf(law.sf(6.5)), abs=1e-3)
    assert point.alphas == {"x": -1}


def test_too_few_calls_give_no_point_and_a_reason(caplog):
    plane = linear([1] * 6, 1e-3)
    assert design_points(plane.problem, plane.simulator, 10) == []
    assert "the calls are too few: it takes 18 results, and has 10" in caplog.text


def test_a_point_from_few_bare_outcomes_is_called_rough():
    flood = PROBLEMS["flood4b"]
    assert design_points(flood.problem, flood.simulator, 12)[0].rough


def test_a_contradicted_study_has_none():
    flood = PROBLEMS["flood2"]
    study = Study(with_wrong_effect(flood.problem, "Q"), seed=1)
    with pytest.raises(ContradictionError):
        study.run(flood.simulator, 60)
    with pytest.raises(ContradictionError):
        study.design_points()


def test_the_command_gives_them_under_the_assumptions_asked_for(tmp_path):
    study = write_study(tmp_path)
    Study.load(study).run(lambda R, S: R - S, 4)
    assert "No design point: the calls are too few" in mrm("whatif", study).stdout
    assert json.loads(mrm("whatif", study, "--json").stdout)["design_points"] == []
    Study.load(study).run(lambda R, S: R - S, 30)
    assert "Design point: first-order index 2.12" in mrm("whatif", study).stdout
    flags = "--set", "R.mean=5.5", "--threshold", 0.2, "--json"
    (point,) = json.loads(mrm("whatif", study, *flags).stdout)["design_points"]
    assert point["reliability_index"] == pytest.approx(3.3 / 2**0.5, abs=0.01)
    assert point["values"] == pytest.approx({"R": 3.85, "S": 3.65}, abs=0.02)
    assert point["alphas"] == pytest.approx({"R": 0.707, "S": -0.707}, abs=0.01)


def test_calls_that_crowd_into_a_corner_leave_the_modes_exact():
    series = PROBLEMS["series3"]
    study = Study(series.problem, seed=10)
    study.run(series.simulator, 150)
    indices = [point.reliability_index for point in study.design_points()]
    assert indices == pytest.approx([-series.problem.threshold] * 3, abs=0.01)
