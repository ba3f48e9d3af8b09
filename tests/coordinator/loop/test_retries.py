"""Retries that wait, outages, and the errors of scouts."""

import time
from unittest.mock import Mock

import pytest

from benchmarks.outage import run_through_outage
from mrm_dist import Study
from mrm_dist.coordinator.loop.retries import Retries
from mrm_dist.coordinator.loop.triage import Triage
from mrm_dist.simulator import Execution
from mrm_dist.store.reader import read
from tests.support import MARGIN, logged_calls, write_study


@pytest.fixture
def clock(monkeypatch):
    now = [100.0]
    monkeypatch.setattr("mrm_dist.coordinator.loop.retries.time.monotonic", lambda: now[0])
    return now


def points(study):
    with read(study.with_suffix(".db")) as reader:
        return reader.points()


def test_each_wait_is_twice_the_last(clock):
    retries = Retries(5)
    for failures, wait in enumerate((5, 10, 20), 1):
        retries.started(7)
        assert retries.postpone(7, failures, seconds=0) == wait
        clock[0] += wait - 0.1
        assert retries.next_due() is None
        clock[0] += 0.1
        assert retries.next_due() == 7


def test_in_an_outage_one_point_spends_its_retries_for_all(clock):
    retries = Retries(5)
    for point in 1, 2, 3, 4:
        retries.started(point)
        retries.postpone(point, 1, seconds=0)
    retries.admitted()
    assert not retries.admits_new()
    clock[0] += 5
    assert [retries.next_due(), retries.next_due()] == [1, None]
    retries.started(1)
    retries.succeeded(1)
    assert [retries.next_due() for _ in range(3)] == [2, 3, 4]
    assert retries.admits_new()


def test_the_worker_is_free_while_a_point_waits(tmp_path):
    calls = []

    def simulator(R, S):
        calls.append(((R, S), time.monotonic()))
        if len(calls) == 15:
            raise OSError("no licence")
        return R - S

    result = Study.load(write_study(tmp_path)).run(simulator, retries=1, retry_delay=1)
    first, second = (when for point, when in calls if point == calls[14][0])
    assert (result.calls, result.errors, len(calls)) == (30, 0, 31)
    assert second - first >= 1
    assert calls[15][0] != calls[14][0]


@pytest.mark.parametrize("after", [0, 5, 16])
def test_an_outage_shorter_than_the_retries_loses_no_call(after, client, tmp_path):
    result, _ = run_through_outage(tmp_path, 1.0, 0.25, after, client=client)
    assert (result.calls, result.errors) == (30, 0)


@pytest.mark.parametrize("reports", ["earlier scout later", "scout earlier later", "scout later"])
def test_a_scout_that_fails_beside_another_call_runs_again(reports):
    """Neither a success that began before the outage, nor too few failures, put the blame on it."""
    ids = {"earlier": 1, "scout": 2, "later": 3}
    state = Mock(needless=())
    state.table.records = {number: Mock(kind=name, state="running") for name, number in ids.items()}
    triage = Triage(state, Mock(retries=3, retry_delay=5))
    for number in ids.values():
        triage.started(number)
    worked, failed = Execution({"value": 1.0}, 0.0), Execution({}, 0.0, "no licence")
    for name in reports.split():
        triage.settle(ids[name], worked if name == "earlier" else failed)
    triage.started(ids["later"])
    triage.settle(ids["later"], worked)
    state.take_back.assert_called_once_with(ids["scout"])
    state.fail.assert_not_called()


@pytest.mark.parametrize("delay", [None, 0.01])
def test_a_scouts_own_error_is_not_retried_and_ends_nothing(delay, tmp_path):
    study, calls = write_study(tmp_path), []

    def simulator(R, S):
        calls.append((R, S))
        if [R, S] in [point.inputs for point in points(study) if point.kind == "scout"]:
            raise ArithmeticError("too far out")
        return R - S

    result = Study.load(study).run(simulator, 60, retries=2, retry_delay=delay, on_error="stop")
    scouts = [point.state for point in points(study) if point.kind == "scout"]
    assert set(scouts) == {"error"}
    assert (result.calls, len(calls), result.guaranteed) == (60, 60, True)


def test_a_doubt_and_a_studys_warning_are_each_said_once(client, tmp_path, caplog):
    caplog.set_level("WARNING", "mrm_dist")
    body = "assert R < 7\nprint('failed to converge')\nreturn R - S"
    study = write_study(tmp_path, body, MARGIN.replace("calls = 30", "calls = 60"))
    result = Study.load(study).run(client=client, workers=1)
    assert len(logged_calls(tmp_path)) >= 60
    assert sum("failed to converge" in message for message in caplog.messages) == 1
    assert result.warnings
    assert [caplog.messages.count(text) for text in result.warnings] == [1] * len(result.warnings)
