"""`failure.probability`: the level that fails that often."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from benchmarks.problems import Reference
from benchmarks.virtual import run_virtually
from mrm_dist import ContradictionError, Input, InputError, Output, Problem, Study
from mrm_dist.method.level.curve import Curve
from mrm_dist.method.level.estimate import Sighting
from mrm_dist.method.proposal import Estimate
from tests.support import exported, mrm

INPUTS = [Input("R", stats.norm(5), "increases"), Input("S", stats.norm(2), "decreases")]
MARGIN = stats.norm(3, math.sqrt(2))
PROBLEM = Problem(INPUTS, probability=1e-3)
LEVEL = MARGIN.ppf(1e-3)


def margin(R, S):
    return R - S


def assert_found(level, truth=LEVEL, within=0.05):
    assert level.lower <= truth <= level.upper
    assert level.lower <= level.interval[0] <= level.estimate <= level.interval[1] <= level.upper
    assert level.estimate == pytest.approx(truth, abs=within)


def with_effect(effect):
    return replace(PROBLEM, inputs=[INPUTS[0], replace(INPUTS[1], effect=effect)])


@pytest.mark.parametrize(("when", "p"), [(">", 1e-5), ("<", 0.9)])
def test_the_level_is_bounded_and_estimated(when, p):
    result = Study(Problem(INPUTS, when, probability=p), seed=1).run(margin, 60)
    assert_found(result.level, MARGIN.ppf(p) if "<" in when else MARGIN.isf(p))
    assert (result.calls, result.guaranteed) == (60, True)


def test_calls_at_the_flanks_narrow_the_bounds():
    """Those at the level itself leave them about 4 apart."""
    result = Study(PROBLEM, seed=1).run(margin, 150, relative_width=0.7)
    assert result.calls < 150
    assert LEVEL - 1 < result.level.lower <= LEVEL <= result.level.upper < LEVEL + 1


def test_the_interval_allows_for_a_corner_in_the_curve():
    curve = Curve([-20, -10, 0.1, 0.2, 0.3], [-3.4, -3.2, -2.9, -2.8, -2.7])
    sighting = Sighting(1e-3, 0.1, curve, np.linspace(-20, 1, 50), discrete=False)
    low, high = sighting.estimate(Estimate(1.6e-3, interval=(1.5e-3, 1.7e-3))).interval
    assert low < -10 < 0 < high


def test_a_threshold_is_still_zero_by_default_and_gives_no_level():
    assert (Problem(INPUTS).threshold, PROBLEM.threshold) == (0.0, None)
    assert Study(Problem(INPUTS)).result().level is None


@pytest.mark.parametrize(
    ("more", "said"),
    [
        ({"threshold": 0}, "are both given"),
        ({"probability": 0}, "above 0 and below 1"),
        ({"probability": 1}, "above 0 and below 1"),
        ({"probability": math.nan}, "failure.probability"),
        ({"outputs": [Output("a", fails_above=1), Output("b", fails_above=1)]}, "lone output"),
    ],
)
def test_a_question_with_no_answer_is_refused(more, said):
    with pytest.raises(InputError, match=said):
        Problem(INPUTS, **{"probability": 1e-3} | more)


@pytest.mark.parametrize("rule", [{"decide": 0.01}, {"confidence": 0.95}])
def test_a_rule_about_p_is_refused(rule):
    with pytest.raises(InputError, match=r"failure\.probability gives it"):
        Study(PROBLEM).run(margin, 10, **rule)


def test_a_pass_fail_output_is_refused_early_and_its_calls_serve_a_threshold(tmp_path):
    def passes(R, S):
        return float(R > S)

    study = Study(PROBLEM, tmp_path / "s.db", seed=1)
    with pytest.raises(InputError, match="pass/fail, which has no level"):
        study.run(passes, 200)
    assert study.result().calls <= 12
    assert "in error" not in mrm("status", tmp_path / "s.db").stdout
    result = Study(Problem(INPUTS, threshold=0.5), tmp_path / "s.db").run(passes, 25)
    assert result.level is None
    assert 0 < result.lower <= MARGIN.cdf(0) <= result.upper < 1


def test_a_resumed_study_makes_the_same_calls(tmp_path):
    whole = Study(PROBLEM, seed=2)
    for _ in range(36):
        point, study = whole.ask(36), Study(PROBLEM, tmp_path / "s.db", seed=2)
        assert study.ask(36) == point
        for each in whole, study:
            each.tell(point, margin(**point.values))
    assert study.result().level == whole.result().level
    assert Study.load(tmp_path / "s.db").result().level == whole.result().level
    assert "flank" in {row["kind"] for row in exported(tmp_path / "s.db")}


def test_calls_run_in_parallel_and_may_crash():
    run = run_virtually(Reference(PROBLEM, margin, 1e-3), 70, 6, seed=1)
    assert_found(run.summary.sought)
    assert run.busy > 0.5
    calls = iter(range(1000))
    result = Study(PROBLEM, seed=1).run(lambda R, S: R - S if next(calls) % 7 != 2 else None, 70)
    assert result.errors == 10
    assert_found(result.level, within=0.15)


def test_imported_runs_bound_the_level_at_once(tmp_path):
    points = np.random.default_rng(1).normal([3.5, 3.5], 1.5, (100, 2))
    rows = np.column_stack([points, margin(*points.T)])
    np.savetxt(tmp_path / "runs.csv", rows, delimiter=",", header="R,S,value", comments="")
    study = Study(PROBLEM, seed=1)
    study.import_csv(tmp_path / "runs.csv")
    level = study.result().level
    assert LEVEL - 2 < level.lower <= LEVEL <= level.upper < LEVEL + 2
    assert_found(study.run(margin, 40).level)


def test_the_uniform_strategy_finds_it():
    assert_found(Study(PROBLEM, seed=1, strategy="uniform").run(margin, 150).level, within=0.2)


def test_an_unknown_effect_leaves_an_estimate_and_no_bounds():
    result = Study(with_effect("unknown"), seed=1).run(margin, 60)
    assert (result.level.lower, result.level.upper) == (-math.inf, math.inf)
    assert_found(result.level)
    assert "has no bounds, as" in str(result)


def test_the_bounds_allow_for_the_tolerance():
    study = Study(PROBLEM, seed=1, tolerance=0.4)
    result = study.run(lambda R, S: R - S + 0.2 * math.sin(40 * S), 60)
    assert result.level.lower < LEVEL - 0.2 < LEVEL + 0.2 < result.level.upper


def test_a_contradicted_study_goes_on_once_corrected(tmp_path):
    study = Study(with_effect("increases"), tmp_path / "s.db", seed=1)
    with pytest.raises(ContradictionError):
        study.run(margin, 60)
    assert study.result().level.estimate is None
    assert_found(Study(PROBLEM, tmp_path / "s.db").run(margin, 70).level)


def test_the_level_of_a_stepped_output_is_one_of_its_steps():
    load = [Input("n", stats.poisson(3), "increases")]
    level = Study(Problem(load, ">", probability=1e-3), seed=1).run(lambda n: n, 40).level
    assert level.lower == level.estimate == level.upper == stats.poisson(3).isf(1e-3)


def test_a_relative_error_is_that_of_the_level():
    result = Study(PROBLEM, seed=1).run(margin, 200, relative_error=0.02)
    low, high = result.level.interval
    assert result.calls < 100
    assert high - low <= 0.04 * abs(result.level.estimate)
