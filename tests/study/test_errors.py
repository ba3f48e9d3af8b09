"""Calls that give no value."""

import math

import pytest

from benchmarks.problems import PROBLEMS
from mrm_dist import MrmError, Study
from mrm_dist.coordinator.loop.triage import MOST_LOSSES, Triage
from mrm_dist.coordinator.plan import Plan
from mrm_dist.simulator import Execution
from mrm_dist.study.opened import OpenStudy
from mrm_dist.study.rules import StopRules

FLOOD = PROBLEMS["flood2"]


def new_study(**options):
    return Study(FLOOD.problem, **({"seed": 1, "strategy": "uniform"} | options))


def crashing(where):
    def simulator(**inputs):
        level = FLOOD.simulator(**inputs)
        if where(level):
            raise ArithmeticError("the solver diverged")
        return level

    return simulator


@pytest.mark.parametrize("value", [math.nan, None])
def test_no_number_is_an_error_and_never_an_outcome(value):
    study = new_study()
    study.tell(study.ask(), value)
    result = study.result()
    assert (result.calls, result.errors, result.lower, result.upper) == (1, 1, 0, 1)


def test_a_later_result_resolves_an_error_that_it_dominates():
    study = new_study()
    study.tell(study.ask(), math.nan)
    study.run(FLOOD.simulator, calls=20)
    summary = study._opened.state.summary()
    assert (summary.calls, summary.unknown) == (20, 0)
    assert study.retry() == 0
    assert (study.result().errors, study.result().calls) == (0, 20)


@pytest.mark.parametrize("strategy", ["uniform", "guided"])
def test_crashes_near_failure_leave_the_answer_true(strategy):
    study = new_study(strategy=strategy)
    result = study.run(crashing(lambda level: 55.5 <= level < 55.52), calls=100)
    assert result.errors > 0
    assert result.guaranteed
    assert result.lower <= result.interval[0] <= FLOOD.p <= result.interval[1] <= result.upper


def test_retrying_uses_no_budget_and_narrows_the_interval():
    study = new_study()
    before = study.run(crashing(lambda level: 55.5 <= level < 55.53), calls=120)
    assert study.retry() > 0
    after = study.run(FLOOD.simulator, calls=120)
    assert (after.calls, after.errors) == (120, 0)
    assert after.interval[1] - after.interval[0] < before.interval[1] - before.interval[0]


@pytest.mark.parametrize("strategy", ["uniform", "guided"])
def test_a_simulator_that_cannot_run_on_the_diagonal_does_not_stall_the_study(strategy):
    def off_diagonal(x1, x2, x3):
        return math.nan if x1 == x2 == x3 else (x1 + x2 + 3 * x3) / math.sqrt(11)

    result = Study(PROBLEMS["lin3"].problem, None, 1, strategy, scouts=False).run(off_diagonal, 40)
    assert result.calls == 40
    assert 0 < result.errors <= 5
    assert result.upper < 0.9


@pytest.mark.parametrize("budget", [2, 200])
@pytest.mark.parametrize("on_error", ["unknown", "failure"])
def test_a_simulator_that_always_fails_stops_the_run_with_its_message(budget, on_error):
    study = new_study()
    with pytest.raises(MrmError, match="the solver diverged"):
        study.run(crashing(lambda level: True), calls=budget, on_error=on_error)
    assert study.result().calls <= 6
    mended = study.run(FLOOD.simulator, calls=50)
    assert (mended.calls, mended.errors, mended.guaranteed) == (50, 0, True)
    assert mended.lower <= FLOOD.p <= mended.upper


def test_retries_do_not_count_as_calls():
    seen = []

    def flaky(**inputs):
        seen.append(inputs)
        return FLOOD.simulator(**inputs) if seen.count(inputs) == 3 else math.nan

    result = new_study().run(flaky, calls=10, retries=2)
    assert (result.calls, result.errors, len(seen)) == (10, 0, 30)


def test_on_error_stop_ends_the_run_at_the_first_error():
    study = new_study()
    with pytest.raises(MrmError, match='on_error is "stop"'):
        study.run(crashing(lambda level: level > 55.5), calls=50, on_error="stop")
    assert study.result().errors == 1


@pytest.mark.parametrize(("assumed", "right"), [("failure", True), ("safe", False)])
def test_an_assumed_outcome_is_not_guaranteed_until_a_retry_settles_it(assumed, right, tmp_path):
    study = new_study(store=tmp_path / "a.db")
    result = study.run(crashing(lambda level: 55.5 <= level < 55.7), calls=100, on_error=assumed)
    assert not result.guaranteed
    assert (result.lower <= FLOOD.p <= result.upper) == right
    study.retry()
    result = study.run(FLOOD.simulator, calls=130)
    assert (result.calls, result.errors, result.guaranteed) == (130, 0, True)
    assert result.lower <= FLOOD.p <= result.upper
    assert Study.load(tmp_path / "a.db").run(FLOOD.simulator, calls=130) == result


def eager_state():
    given = {"seed": 1, "strategy": "uniform", "dispatch": "eager"}
    opened = OpenStudy(PROBLEMS["toy8"].problem, None, given)
    while (record := opened.state.ask(StopRules())).kind == "diagonal":
        opened.state.tell(
            record.id, {"value": PROBLEMS["toy8"].simulator(**opened.arguments(record))}
        )
    return opened


def test_crashes_that_return_first_are_not_taken_for_a_streak():
    opened = eager_state()
    triage = Triage(opened.state, Plan(abs, StopRules()))
    records = [opened.state.ask(StopRules()) for _ in range(60)]
    for record in records:
        triage.started(record.id)
    for record in records[::2]:
        triage.settle(record.id, Execution({}, 0.0, "crashed"))
    for record in records[1::2]:
        value = PROBLEMS["toy8"].simulator(**opened.arguments(record))
        triage.settle(record.id, Execution({"value": value}, 1.0))
    assert triage.verdict is None


def test_lost_workers_use_no_retries_but_are_not_endless():
    state = OpenStudy(FLOOD.problem, None, {}).state
    triage = Triage(state, Plan(abs, StopRules()))
    for _ in range(MOST_LOSSES):
        assert state.summary().errors == 0
        assert state.ask(StopRules()).id == 1
        triage.settle(1, None)
    assert "workers were lost" in state.table.records[1].error
