"""One run of a study, from taking its lease to recording how it ended."""

import contextlib
import logging
import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from mrm_dist.coordinator.batch.folder import clear_earlier_runs
from mrm_dist.coordinator.batch.scripts import check_site
from mrm_dist.coordinator.loop.heartbeat import Heartbeat
from mrm_dist.coordinator.loop.rescue import Rescue
from mrm_dist.coordinator.loop.stopping import StopRequests
from mrm_dist.coordinator.loop.turns import Loop, Observer
from mrm_dist.coordinator.plan import Plan
from mrm_dist.coordinator.pool.calls import CallTracker, Origin
from mrm_dist.coordinator.pool.workers import InProcess, Values, Workers
from mrm_dist.errors import ContradictionError, InputError, MrmError, StoreError
from mrm_dist.quantities import show_duration
from mrm_dist.rounding import counted
from mrm_dist.simulator import Simulator, differ
from mrm_dist.store.paths import spool_of
from mrm_dist.store.records import Ending, Run, Settings, Summary
from mrm_dist.store.spool import Spool
from mrm_dist.study.opened import OpenStudy

log = logging.getLogger("mrm_dist")

# With fewer calls for each worker, they are busy under half the time.
_CALLS_PER_WORKER = {"eager": 2, "guided": 2, "uniform": 18}


@dataclass(frozen=True)
class RunEnd:
    ending: Ending
    reason: str
    signal: int | None = None
    unfinished: bool = False  # Neither the study nor its user has ended it.


def coordinate(opened: OpenStudy, plan: Plan, observe: Observer | None = None) -> RunEnd:
    """Start, resume or extend the study. Whatever happens, all that was learnt is stored."""
    check_plan(plan, opened.settings)
    runs = _take_lease(opened, plan)
    rescue = Rescue(opened, runs)
    requests, heartbeat = StopRequests(opened.writer), Heartbeat(opened.writer)

    def watch(summary: Summary, activity: dict[str, Any]) -> None:
        heartbeat.report(activity)
        if observe:
            observe(summary, activity)

    end = RunEnd("interrupted", "the coordinator failed")
    try:
        with requests.listening(), heartbeat.beating(), _calls_of(opened, runs, rescue) as calls:
            end = _run(opened, plan, calls, rescue, requests, watch)
    except MrmError as error:
        end = RunEnd("stopped", str(error))
        raise
    finally:
        if opened.writer:
            with contextlib.suppress(StoreError):  # Then readers see that this process has gone.
                opened.writer.end_run(end.ending, end.reason, heartbeat.activity)
    return end


def check_plan(plan: Plan, settings: Settings) -> None:
    """Refuse a plan that cannot work, and warn of one that wastes workers."""
    if not plan.rules.given().keys() - {"confidence"}:
        raise InputError("nothing would end this run; give a stop rule, such as calls = 200")
    if plan.submits_jobs:
        assert isinstance(plan.simulator, Simulator)
        check_site(plan.cluster, plan.simulator)
    budget, workers = plan.rules.calls, plan.cluster.workers or 0
    each = _CALLS_PER_WORKER["eager" if settings.dispatch == "eager" else settings.strategy]
    if budget and workers > max(budget // each, 4):
        busy = max(budget // (2 * each), 2)
        log.warning(
            "Most of %d workers would idle: %d calls keep about %d busy.", workers, budget, busy
        )


def _take_lease(opened: OpenStudy, plan: Plan) -> list[Run]:
    """Return the study's runs, with this one last."""
    if isinstance(plan.simulator, Simulator):
        name, fingerprint = plan.simulator.program.description, plan.simulator.program.fingerprint
    else:
        name, fingerprint = getattr(plan.simulator, "__qualname__", "a Python function"), ""
    runs = opened.begin_run(name, fingerprint, plan.rules.given())
    if len(runs) > 1 and differ(runs[-2].fingerprint, fingerprint):
        log.warning(
            "The simulator has changed since the last run. The stored results are kept, so the "
            "bounds hold only if it still gives the same values."
        )
    return runs


def _run(
    opened: OpenStudy,
    plan: Plan,
    calls: CallTracker,
    rescue: Rescue,
    requests: StopRequests,
    observe: Observer,
) -> RunEnd:
    deadline = time.monotonic() + (plan.rules.time or math.inf)
    if opened.path:
        clear_earlier_runs(opened.path)
    opened.aim(plan.rules)
    state = opened.state
    state.take_back_all(but=calls.points())
    if not state.table.count["answered"]:
        state.retry()  # The simulator has never worked, so presumably it has just been mended.
    if calls.strays:
        running = counted(calls.strays, "call")
        log.warning("Waiting for %s of an earlier run; `mrm stop --now` would end that.", running)
    if state.wants_calls(plan.rules) or calls.points():
        with _workers(opened, plan, calls) as workers:
            loop = Loop(opened, plan, workers, calls, rescue, requests, observe, deadline)
            loop.run()
            if requests.now:
                calls.end_all()
            opened.commit()  # before the cluster, which is slow to close
            calls.acknowledge()
        loop.triage.conclude()
        if loop.triage.verdict and not requests.signal:
            raise loop.triage.verdict
    if state.contradiction:
        raise ContradictionError(state.contradiction)
    if state.question.refusal:
        raise InputError(state.question.refusal)
    finished = None if calls.outlive and calls.points() else state.finished(plan.rules)
    return _ending(finished, plan, requests, deadline)


def _ending(finished: str | None, plan: Plan, requests: StopRequests, deadline: float) -> RunEnd:
    if requests.signal:
        return RunEnd("interrupted", "it was interrupted by a signal", requests.signal, True)
    if finished:
        return RunEnd("finished", finished)
    if requests.asked:
        return RunEnd("stopped", "`mrm stop` asked for it")
    if time.monotonic() < deadline:
        return RunEnd("stopped", "its job's walltime was nearly over", unfinished=True)
    return RunEnd("finished", f"the time limit of {show_duration(plan.rules.time or 0)} is reached")


@contextlib.contextmanager
def _workers(opened: OpenStudy, plan: Plan, calls: CallTracker) -> Iterator[Workers]:
    if not isinstance(plan.simulator, Simulator):
        yield InProcess(plan.simulator, opened.problem.output_names)
        return
    from mrm_dist.coordinator.pool.connect import dask_workers  # Dask is slow to import.

    with dask_workers(plan, plan.simulator, calls) as workers:
        yield workers


@contextlib.contextmanager
def _calls_of(opened: OpenStudy, runs: Sequence[Run], rescue: Rescue) -> Iterator[CallTracker]:
    """Take up the calls of earlier runs. At the end, store all that is known."""
    calls = _take_up_calls(opened, runs)
    try:
        yield calls
    finally:
        try:
            _store_at_the_end(opened, calls)
        except StoreError as error:
            raise rescue.account_for(error, calls.spooled()) from None
        finally:
            calls.withdraw_permit()
            if calls.outlive and calls.under_way:
                log.warning(
                    "Left %s running, for the next run to take up; `mrm stop --now` ends that.",
                    counted(calls.under_way, "call"),
                )


def _take_up_calls(opened: OpenStudy, runs: Sequence[Run]) -> CallTracker:
    if opened.writer is None:
        return CallTracker()

    def arguments(point_id: int) -> Values | None:
        record = opened.state.table.records.get(point_id)
        return opened.arguments(record) if record else None

    spool = Spool(spool_of(opened.writer.path))
    calls = CallTracker(Origin(spool, runs, arguments, opened.writer.confirm))
    calls.grant_permit()
    # So that loading the study does not take these points back.
    opened.handed_out.update(name.point for name in spool.survey().calls)
    try:
        opened.latest()
    finally:
        opened.handed_out.clear()
    calls.look()
    return calls


def _store_at_the_end(opened: OpenStudy, calls: CallTracker) -> None:
    opened.state.take_back_all(but=calls.points() if calls.outlive else ())
    if opened.writer:
        opened.writer.confirm()
    opened.commit()
