"""Bounds over ranges of assumptions, against p all over the ranges."""

import json
import math

import numpy as np
import pytest
from scipy import stats

from mrm_dist import Input, InputError, Output, Problem, Study
from mrm_dist.analysis.envelope import distance, widened
from mrm_dist.problem.description import build_input
from tests.support import mrm, write_study

PAIR = [Input("R", stats.norm(7, 1), "increases"), Input("S", stats.norm(3, 1), "decreases")]


def margin_p(mean=3.0, std=1.0, rho=0.0):
    return stats.norm.cdf((mean - 7) / math.sqrt(1 + std**2 - 2 * rho * std))


def studied(problem, simulator, calls):
    study = Study(problem, seed=1, strategy="uniform")
    study.run(simulator, calls)
    return study


def alone(table, when, threshold):
    item = build_input("x", {**table, "effect": "increases"})
    return studied(Problem([item], when, threshold), lambda x: x, 40)


@pytest.fixture(scope="module")
def margin():
    return studied(Problem(PAIR), lambda R, S: R - S, 200)


def test_the_bounds_hold_the_extremes_closely_and_the_estimates_find_them(margin):
    found = margin.whatif(ranges={"S.loc": (2.7, 3.3), "S.scale": (0.9, 1.1)})
    least, most = margin_p(2.7, 0.9), margin_p(3.3, 1.1)
    assert found.guaranteed
    assert least / 1.5 < found.lower <= least < most <= found.upper < 1.5 * most
    assert found.least.values == {"S.loc": 2.7, "S.scale": 0.9}
    assert [found.least.estimate, found.greatest.estimate] == pytest.approx([least, most], rel=0.15)


def test_a_range_of_correlations(margin):
    found = margin.whatif(ranges={"rho.R.S": (-0.2, 0.1)})
    least, most = margin_p(rho=0.1), margin_p(rho=-0.2)
    assert least / 2 < found.lower <= least < most <= found.upper < 2 * most


@pytest.mark.parametrize("rho", [-0.8, 0, 0.5])
@pytest.mark.parametrize("step", [1e-4, 0.05])
@pytest.mark.parametrize("index", [0.5, 5])
def test_another_copula_moves_no_half_plane_further_than_is_allowed(rho, step, index):
    middle, other = (np.array([[1, r], [r, 1]]) for r in (rho, rho + step))
    for way in [1, 1], [1, -1]:
        stretch = math.sqrt((way @ middle @ way) / (way @ other @ way))
        lower, upper = widened((stats.norm.sf(index),) * 2, distance(middle, [other]))
        assert lower < stats.norm.sf(index * stretch) < upper
        assert step > 1e-3 or upper < 1.02 * lower


def test_an_extreme_inside_a_range_is_covered():
    """At a fixed mean, a lognormal's tail first grows with its deviation, and then shrinks."""
    study = alone({"distribution": "lognormal", "mean": 1, "std": 1}, ">=", 3)
    found = study.whatif(ranges={"x.std": (1, 9)})
    most = stats.norm.sf(math.sqrt(2 * math.log(3)))
    corners = [study.whatif({"x.std": std}).upper for std in (1, 5, 9)]
    assert max(corners) < most <= found.upper < 1.1 * most


def test_a_narrow_part_that_crosses_a_truncation_is_not_missed():
    parts = [{"weight": 0.5, "distribution": "normal", "mean": 0, "std": std} for std in (1, 0.02)]
    study = alone({"distribution": "mixture", "parts": parts, "truncate": [-1, 9]}, "<=", -0.9)
    most = study.whatif({"x.parts[1].mean": -0.95}).lower
    assert 0.5 < most <= study.whatif(ranges={"x.parts[1].mean": (-1.3, -0.4)}).upper < 0.6


def test_a_pearson_coefficient_holds_as_the_shapes_move():
    inputs = [Input(name, stats.lognorm(0.5), "increases") for name in "ab"]
    study = studied(Problem(inputs, ">=", 6, pearson={("a", "b"): 0.5}), lambda a, b: a * b, 60)
    found = study.whatif(ranges={"a.s": (0.45, 0.6)})
    for s in 0.45, 0.6:
        covariance = math.log1p(0.5 * math.sqrt(math.expm1(s**2) * math.expm1(0.25)))
        p = stats.norm.sf(math.log(6) / math.sqrt(s**2 + 0.25 + 2 * covariance))
        assert 0.005 < found.lower <= p <= found.upper < 0.1


def test_a_window_is_not_given_both_of_its_worst_cases_at_once(tmp_path):
    outputs = [Output("y", fails_below=-3, fails_above=3)]
    study = Study(Problem([Input("x", stats.norm(), "increases")], outputs=outputs))
    (tmp_path / "runs.csv").write_text(
        "x,y\n" + "".join(f"{x},{x}\n" for x in (-3.001, -2.999, 2.999, 3.001))
    )
    study.import_csv(tmp_path / "runs.csv")
    found = study.whatif(ranges={"x.loc": (-0.3, 0.3)})
    least, most = 2 * stats.norm.sf(3), stats.norm.sf([2.7, 3.3]).sum()
    for own in found, found.outputs["y"]:
        assert least / 1.3 < own.lower <= least < most <= own.upper < 1.05 * most


def test_a_level_is_bounded_throughout():
    study = studied(Problem(PAIR, probability=0.01), lambda R, S: R - S, 80)
    level = study.whatif(ranges={"S.loc": (2.9, 3.1)}).level
    exact = stats.norm(4, math.sqrt(2)).ppf(0.01)
    assert level.lower <= exact - 0.1 < exact + 0.1 <= level.upper < exact + 1
    assert level.lower == study.whatif({"S.loc": 3.1}).level.lower


def test_a_parent_whose_range_turns_its_child_round_leaves_no_bounds():
    child = Input("x", lambda a: stats.norm(abs(a), 1), "increases")
    study = studied(
        Problem([Input("a", stats.uniform(), "none"), child], ">=", 2), lambda a, x: x, 9
    )
    found = study.whatif(ranges={"a.loc": (-0.5, 1)})
    assert (found.guaranteed, found.lower, found.upper) == (False, 0, 1)


@pytest.mark.parametrize(
    ("ranges", "message"),
    [
        ({"S.scale": (1.1, 0.9)}, "low end first"),
        ({"S.scale": (1, 1)}, "low end first"),
        ({"S.scale": (1, math.inf)}, "must be finite"),
        ({"S.scale": "12"}, "two numbers"),
        ({"S.scale": (-1, 2)}, "inputs.S.* does not allow"),
        ({"S.scal": (1, 2)}, "is not a parameter here"),
        ({"S.truncate": (1, 2)}, "can have no range"),
        ({"R.loc": (6, 7)}, "both a value and a range"),
        ({"rho.R.S": (0, 0.1), "rho.S.R": (0, 0.2)}, "same thing"),
        ({"rho.R.S": (0, 1)}, "rho"),
    ],
)
def test_a_bad_range_is_refused(margin, ranges, message):
    with pytest.raises(InputError, match=message):
        margin.whatif({"R.loc": 7}, ranges=ranges)


def test_the_command_gives_bounds_quantiles_and_both_estimates(tmp_path):
    study = write_study(tmp_path, "return R - S")
    Study.load(study).run(lambda R, S: R - S, 60)
    flags = "--range", "S.std=0.9:1.1", "--set", "S.mean=2.1", "--quantile", 0.05
    found = json.loads(mrm("whatif", study, *flags, "--json").stdout)
    for std, own in (0.9, found["least"]), (1.1, found["greatest"]):
        law = stats.norm(2.9, math.hypot(1, std))
        assert found["lower"] <= law.cdf(0) <= found["upper"]
        assert found["quantile"]["lower"] <= law.ppf(0.05)
        assert own["values"] == {"S.std": std}
    assert "Greatest estimate of p, at S.std = 1.1: 0.0" in mrm("whatif", study, *flags).stdout
    assert "KEY=LOW:HIGH" in mrm("whatif", study, "--range", "S.std=1").stderr
