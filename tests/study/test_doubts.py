"""A failure event that is probably not the one meant: a solver that stops, or one set backwards."""

import math
import re
from dataclasses import replace

import pytest
from scipy import stats
from scipy.integrate import solve_ivp

from mrm_dist import Input, InputError, Output, Problem, Study
from tests.support import MARGIN, exported, mrm, status, write_study

TANK = [Input("h0", stats.norm(5.5, 0.3), "increases"), Input("q", stats.norm(1, 0.2), "decreases")]
TANK_P = 0.013628
PAIR = [Input("R", stats.norm(5, 1), "increases"), Input("S", stats.norm(2, 1), "decreases")]
PAIR_P = stats.norm.cdf(-3 / math.sqrt(2))


def tank(h0, q):
    def low(t, y):
        return y[0] - 2.5

    low.terminal = True
    return solve_ivp(lambda t, y: -q * y**0.5, (0, 1), [h0], events=low, rtol=1e-6).y[0, -1]


def clipped(h0, q):
    return max((math.sqrt(h0) - q / 2) ** 2, 2.5)


def jittery(h0, q):
    """It stops on either side of the threshold."""
    return clipped(h0, q) + 1e-15 * math.sin(1e6 * q)


STOPPING = {
    "at an event": (Problem(TANK, "<", 2.5), tank),
    "exactly": (Problem(TANK, "<", 2.5), clipped),
    "on either side": (Problem(TANK, "<=", 2.5), jittery),
    "at zero": (Problem(TANK, "<", 0), lambda h0, q: jittery(h0, q) - 2.5),
    "from below": (Problem(TANK[::-1], "<", 2.5e-9), lambda h0, q: 1e-9 * jittery(h0, q)),
    "named": (Problem(TANK, outputs=[Output("y", fails_below=2.5)]), jittery),
}


def with_the_advice(problem, message, path):
    key, value = re.search(r"set (\S+) = (\S+?),? ", message).groups()
    tolerance = re.search(r"tolerance = (\S+),", message)
    if problem.outputs:
        assert key == "outputs.y.fails_below"
        problem = replace(problem, outputs=[Output("y", fails_below=float(value))], cut_sets=())
    else:
        assert key == "failure.threshold"
        problem = replace(problem, threshold=float(value))
    return Study(problem, path, tolerance=tolerance and float(tolerance[1]))


@pytest.mark.parametrize("kind", STOPPING)
def test_a_solver_that_stops_at_the_threshold_is_noticed_before_a_false_guarantee(kind, tmp_path):
    (problem, simulator), path = STOPPING[kind], tmp_path / "study.db"
    study = Study(problem, path, seed=1, strategy="uniform")
    with pytest.raises(InputError, match="solver stops there") as stop:
        study.run(simulator, 100)
    stopped = study.result()
    assert stopped.calls < 40
    assert not (stopped.guaranteed)
    assert not (stopped.estimate)
    assert not (study.whatif({"q.scale": 0.3}).guaranteed)
    assert all(s.lower <= TANK_P <= s.upper for s in stopped._history)
    result = with_the_advice(problem, str(stop.value), path).run(simulator, 80)
    assert (result.guaranteed, result.warnings, len(exported(path))) == (True, (), 80)
    assert 0.3 * TANK_P < result.lower <= TANK_P <= result.upper < 3 * TANK_P


@pytest.mark.parametrize(
    ("when", "threshold", "simulator"),
    [
        ("<=", 0, lambda R, S: R > S),
        ("<", 1, lambda R, S: R > S),
        ("<=", 0, lambda R, S: max(R - S, 0)),
        ("<", 0, lambda R, S: min(R - S, 0)),
        ("<", 0, lambda R, S: math.floor(R - S)),
        ("<", 2.5, lambda R, S: 2.5 + math.floor(2 * (R - S)) / 2),
        ("<", 1 / 3, lambda R, S: (1 + math.floor(R - S)) / 3),
        ("<", 0, lambda R, S: math.expm1(9 * (R - S))),
        ("<", 1e9, lambda R, S: 1e9 + R - S),
        ("<", 0, lambda R, S: 1e30 if R - S > 2 else R - S),
    ],
)
def test_an_output_that_may_equal_the_threshold_is_not_doubted(when, threshold, simulator):
    result = Study(Problem(PAIR, when, threshold), seed=2, strategy="uniform").run(simulator, 60)
    assert (result.guaranteed, result.warnings) == (True, ())
    assert 0 < result.lower <= PAIR_P <= result.upper < 0.1


def test_a_solver_that_has_stopped_at_every_call_guarantees_nothing():
    study = Study(Problem(PAIR, "<", 9.5), seed=1, strategy="uniform")
    result = study.run(lambda R, S: max(R - S, 9.5), 6)
    assert not result.guaranteed
    assert "failure.threshold = 9.5" in result.warnings[0]


@pytest.mark.parametrize(
    ("when", "threshold", "yes_or_no"),
    [("<", 0, False), (">", 1, False), (">", 0, True), ("<", 1, True)],
)
def test_always_0_or_1_is_believed_only_if_the_other_would_fail(when, threshold, yes_or_no):
    study = Study(Problem(PAIR, when, threshold), seed=1, strategy="uniform")
    assert study.run(lambda R, S: threshold, 6).guaranteed == yes_or_no


def test_one_round_value_does_not_make_an_output_one_of_steps():
    study = Study(Problem(PAIR, "<", math.e), seed=1, strategy="uniform")
    assert not study.run(lambda R, S: max(R - S, math.e), 3).guaranteed


def test_a_result_just_short_of_the_threshold_excuses_no_stop_elsewhere(tmp_path):
    rows = "R,S,value\n4.5,2,2.5\n4.5000000001,2,2.5000000001\n4,3,2.5000000000000004\n"
    (tmp_path / "runs.csv").write_text(rows)
    study = Study(Problem(PAIR, "<=", 2.5), seed=1, strategy="uniform")
    study.import_csv(tmp_path / "runs.csv")
    assert "threshold" in study.result().no_bounds


@pytest.mark.parametrize("floor", [-math.inf, 2.5])
def test_bisection_may_close_in_on_the_threshold(floor):
    problem = Problem([Input("x", stats.norm(5, 1), "increases")], "<=", 2.5)
    result = Study(problem, seed=1).run(lambda x: max(x, floor), 100)
    assert (result.guaranteed, result.warnings) == (True, ())
    assert result.estimate == pytest.approx(stats.norm.cdf(-2.5), rel=1e-8)


def test_a_backwards_study_says_so_in_every_view_and_keeps_its_calls(tmp_path):
    turned = MARGIN.replace("increases", "up").replace("decreases", "increases")
    text = turned.replace('"up"', '"decreases"')
    study = write_study(tmp_path, "return R <= S", text)
    run, advice = mrm("run", study), 'set failure.when = ">=" and failure.threshold = 1'
    mrm("report", study)
    views = [run.stdout + run.stderr, mrm("status", study).stdout, mrm("whatif", study).stdout]
    views += [str(Study.load(study).result()), *status(study)["warnings"]]
    for view in views:
        assert "medians fail" in (words := " ".join(view.split()))
        assert advice in words
    assert "set up backwards" in (tmp_path / "study.html").read_text()
    study.write_text(f'{text}\n[failure]\nwhen = ">="\nthreshold = 1\n')
    result = Study.load(study).result()
    assert (result.calls, result.warnings) == (30, ())
    assert 0 < result.lower <= PAIR_P <= result.upper < 0.2


def test_a_study_whose_calls_never_change_outcome_says_so():
    study = Study(Problem(PAIR, "<=", -1e3), seed=1, strategy="uniform")
    [warning] = study.run(lambda R, S: R - S, 20).warnings
    assert "No call has changed the outcome: every one has been safe" in warning
    assert 'failure.when = ">="' in warning


def test_the_named_output_that_fails_at_the_medians_is_named():
    outputs = [Output("good", fails_below=0), Output("turned", fails_below=5)]
    study = Study(Problem(PAIR, outputs=outputs), seed=1, strategy="uniform")
    [warning] = study.run(lambda R, S: {"good": R - S, "turned": R - S}, 20).warnings
    assert "in outputs.turned," in warning


def test_lowering_the_confidence_after_seeing_the_interval_is_said(tmp_path):
    def warnings(**rules):
        study = Study(Problem(PAIR), tmp_path / "study.db", seed=1, strategy="uniform")
        return study.run(lambda R, S: R - S, 20, **rules).warnings

    assert warnings(confidence=0.95) == warnings(confidence=0.99) == warnings() == ()
    [warning] = warnings(confidence=0.9)
    assert "lowered from 0.99 to 0.9" in warning
    assert status(tmp_path / "study.db")["warnings"] == [warning]
    assert warnings(confidence=0.99) == ()


def test_a_check_stops_at_results_that_pile_up_and_names_the_line(tmp_path):
    text = f'{MARGIN}\n[failure]\nwhen = "<"\nthreshold = 0.25\n'
    study = write_study(tmp_path, "return max(R - S, 0.25) + 1e-16 * (R > 4)", text)
    done = mrm("check", study, "--workers", 1)
    words = " ".join(done.stderr.split())
    assert done.exit_code == 2
    assert f"study.toml, line {len(text.splitlines()) - 1}: Results of the simulator lie" in words
    assert "set failure.threshold = 0.250" in words


def test_a_check_warns_that_the_medians_fail(tmp_path):
    done = mrm("check", write_study(tmp_path, "return R - S - 5"), "--quick", "--workers", 1)
    assert done.exit_code == 0
    assert "study.toml: The inputs' medians fail" in " ".join(done.stderr.split())
