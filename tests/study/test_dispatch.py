from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.problems import PROBLEMS
from mrm_dist import InputError, Study
from mrm_dist.study.checks import CHECKS
from mrm_dist.study.opened import OpenStudy
from mrm_dist.study.rules import StopRules
from tests.support import SEED

FLOOD = PROBLEMS["flood2"]


def comparable(first, second):
    step = np.subtract(first.low, second.low)
    return (step >= 0).all() or (step <= 0).all()


@settings(max_examples=40, deadline=None, derandomize=True, phases=["generate"])
@given(
    name=st.sampled_from(["flood2", "toy3"]),
    dispatch=st.sampled_from(["frugal", "frugal", "eager"]),
    workers=st.integers(1, 12),
    seed=st.integers(0, 1000),
    data=st.data(),
)
def test_any_order_of_results_accounts_for_every_draw(name, dispatch, workers, seed, data):
    reference, rules = PROBLEMS[name], StopRules(calls=50)
    chosen = {"seed": seed, "strategy": "uniform", "dispatch": dispatch}
    opened = OpenStudy(reference.problem, None, chosen)
    state, running = opened.state, []
    while True:
        while len(running) < workers and (record := state.ask(rules)):
            running.append(record)
        if dispatch == "frugal":
            open_ = (record for record in running if record.id not in state.needless)
            held_apart = [record for record in open_ if record.kind not in CHECKS]
            assert not any(comparable(*pair) for pair in combinations(held_apart, 2))
        if not running:
            break
        record = running.pop(data.draw(st.integers(0, len(running) - 1)))
        match data.draw(st.integers(0, 19)):
            case 18:
                state.fail(record.id, error="crashed")
            case 19:
                state.take_back(record.id)
            case _:
                state.tell(record.id, {"value": reference.simulator(**opened.arguments(record))})
    summary, records = state.summary(), state.table.records.values()
    assert (summary.calls, summary.running, summary.held, summary.queued) == (50, 0, 0, 0)
    assert summary.calls + summary.inferred == len(records)
    assert summary.draws == sum(record.kind == "draw" for record in records)
    assert summary.lower <= reference.p <= summary.upper
    for record in records:
        failed = reference.problem.fails(reference.simulator(**opened.arguments(record)))
        assert record.outcome in ("failure" if failed else "safe", "unknown")
        assert record.outcome != "unknown" or record.state == "error"


def is_implied(record, by):
    side = {"failure": 1, "safe": -1}.get(by.outcome)
    return side and by.state == "done" and (side * np.subtract(by.low, record.low) >= 0).all()


def test_no_guided_point_starts_beside_a_check_that_could_still_decide_it():
    series, rules, rng = PROBLEMS["series3"], StopRules(calls=120), np.random.default_rng(SEED)
    opened = OpenStudy(series.problem, None, {"seed": SEED})
    state, running, beside_checks = opened.state, [], set()
    while True:
        while len(running) < 16 and (record := state.ask(rules)):
            for other in running if record.kind not in CHECKS else ():
                beside_checks |= {record.kind} if other.kind in CHECKS else set()
                if comparable(record, other):
                    assert any(is_implied(other, by) for by in state.table.records.values())
            running.append(record)
        if not running:
            break
        record = running.pop(rng.integers(len(running)))
        state.tell(record.id, series.values(opened.arguments(record)))
    assert beside_checks >= {"draw", "probe"}


def started(study, calls=None):
    return list(iter(lambda: study.ask(calls), None))


def test_frugal_dispatch_bisects_one_point_at_a_time():
    assert len(started(Study(FLOOD.problem, strategy="uniform"))) == 1


def test_eager_dispatch_runs_several_diagonal_points():
    points = started(Study(FLOOD.problem, strategy="uniform", dispatch="eager"))
    assert len({point.values["Q"] for point in points}) == len(points) > 3


def test_ask_keeps_to_a_budget():
    study = Study(FLOOD.problem, seed=1, strategy="uniform")
    while points := started(study, 40):
        for point in reversed(points):
            study.tell(point.id, FLOOD.simulator(**point.values))
    assert study.result().calls == 40


def test_a_result_told_twice_counts_once():
    study = Study(FLOOD.problem)
    point = study.ask()
    study.tell(point, 52.0)
    study.tell(point, 52.0)
    with pytest.raises(InputError, match=r"already has the value 52\.0"):
        study.tell(point, 53.0)
    assert study.result().calls == 1


@pytest.mark.parametrize(
    ("point", "value", "message"), [(9, 1.0, "no point with the id 9"), (1, "high", "'high'")]
)
def test_a_bad_tell_is_refused_and_the_point_stays_open(point, value, message):
    study = Study(FLOOD.problem)
    asked = study.ask()
    with pytest.raises(InputError, match=message):
        study.tell(point, value)
    study.tell(asked, 52.0)
    assert (study.result().calls, study.result().errors) == (1, 0)
