"""One run of a study, from taking its lease to recording how it ended."""

import contextlib
import logging
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from mrm_dist.coordinator.batch.folder import clear_earlier_runs
from mrm_dist.coordinator.batch.scripts import require_jobqueue
from mrm_dist.coordinator.batch.systems import SYSTEMS
from mrm_dist.coordinator.heartbeat import Heartbeat
from mrm_dist.coordinator.loop import Loop, Observer
from mrm_dist.coordinator.plan import Plan
from mrm_dist.coordinator.stopping import StopRequests
from mrm_dist.coordinator.workers import InProcess, Workers
from mrm_dist.errors import ContradictionError, InputError, MrmError, StoreError
from mrm_dist.quantities import show_duration
from mrm_dist.simulator import Simulator
from mrm_dist.store.records import Ending, Settings, Summary
from mrm_dist.study.opened import OpenStudy

log = logging.getLogger("mrm_dist")

# With fewer calls for each worker, they are busy under half the time: see docs/clusters.md.
_CALLS_PER_WORKER = {"eager": 2, "guided": 10, "uniform": 18}


@dataclass(frozen=True)
class RunEnd:
    ending: Ending
    reason: str
    signal: int | None = None
    unfinished: bool = False  # Neither the study nor its user has ended it.


def coordinate(opened: OpenStudy, plan: Plan, observe: Observer | None = None) -> RunEnd:
    """Start, resume or extend the study. Whatever happens, all that was learnt is stored."""
    check_plan(plan, opened.settings)
    _take_lease(opened, plan)
    requests, heartbeat = StopRequests(opened.writer), Heartbeat(opened.writer)

    def watch(summary: Summary, activity: dict[str, Any]) -> None:
        heartbeat.report(activity)
        if observe:
            observe(summary, activity)

    end = RunEnd("interrupted", "the coordinator failed")
    try:
        with requests.listening(), heartbeat.beating(), _storing_at_the_end(opened):
            end = _run(opened, plan, requests, watch)
    except MrmError as error:
        end = RunEnd("stopped", str(error))
        raise
    finally:
        if opened.writer:
            with contextlib.suppress(StoreError):  # A lease that is not ended runs out.
                opened.writer.end_run(end.ending, end.reason, heartbeat.activity)
    return end


def check_plan(plan: Plan, settings: Settings) -> None:
    """Refuse a plan that cannot work, and warn of one that wastes workers."""
    if not plan.rules.given():
        raise InputError("nothing would end this run; give a stop rule, such as calls = 200")
    if plan.submits_jobs:
        require_jobqueue()
        SYSTEMS[plan.cluster.kind].require()
    budget, workers = plan.rules.calls, plan.cluster.workers or 0
    each = _CALLS_PER_WORKER["eager" if settings.dispatch == "eager" else settings.strategy]
    if budget and workers > max(budget // each, 4):
        busy = max(budget // (2 * each), 2)
        log.warning(
            "Most of %d workers would idle: %d calls keep about %d busy.", workers, budget, busy
        )


def _take_lease(opened: OpenStudy, plan: Plan) -> None:
    if isinstance(plan.simulator, Simulator):
        name, fingerprint = plan.simulator.program.description, plan.simulator.program.fingerprint
    else:
        name, fingerprint = getattr(plan.simulator, "__qualname__", "a Python function"), ""
    earlier = opened.begin_run(name, fingerprint, plan.rules.given())
    if earlier and fingerprint and earlier[-1].fingerprint not in ("", fingerprint):
        log.warning(
            "The simulator has changed since the last run. The stored results are kept, so the "
            "bounds hold only if it still gives the same values."
        )


def _run(opened: OpenStudy, plan: Plan, requests: StopRequests, observe: Observer) -> RunEnd:
    deadline = time.monotonic() + (plan.rules.time or math.inf)
    if opened.path:
        clear_earlier_runs(opened.path)
    state = opened.state
    state.take_back_all()
    if not state.table.count["answered"]:
        state.retry()  # The simulator has never worked, so presumably it has just been mended.
    if state.wants_calls(plan.rules):
        with _workers(plan) as workers:
            loop = Loop(opened, plan, workers, requests, observe, deadline)
            loop.run()
            opened.commit()  # before the cluster, which is slow to close
        loop.triage.conclude()
        if loop.triage.verdict and not requests.signal:
            raise loop.triage.verdict
    if state.contradiction:
        raise ContradictionError(state.contradiction)
    if requests.signal:
        return RunEnd("interrupted", "it was interrupted by a signal", requests.signal, True)
    if reason := state.finished(plan.rules):
        return RunEnd("finished", reason)
    if requests.asked:
        return RunEnd("stopped", "`mrm stop` asked for it")
    if time.monotonic() < deadline:
        return RunEnd("stopped", "its job's walltime was nearly over", unfinished=True)
    return RunEnd("finished", f"the time limit of {show_duration(plan.rules.time or 0)} is reached")


@contextlib.contextmanager
def _workers(plan: Plan) -> Iterator[Workers]:
    if not isinstance(plan.simulator, Simulator):
        yield InProcess(plan.simulator)
        return
    from mrm_dist.coordinator.connect import dask_workers  # Dask is slow to import.

    with dask_workers(plan, plan.simulator) as workers:
        yield workers


@contextlib.contextmanager
def _storing_at_the_end(opened: OpenStudy) -> Iterator[None]:
    try:
        yield
    finally:
        try:
            if opened.loaded:
                opened.state.take_back_all()
            opened.commit()
        except StoreError as error:
            if results := opened.unsaved_results():
                advice = "These results are not stored. Save them as CSV, for `mrm import`:"
                raise type(error)(f"{error}\n{advice}\n{results.rstrip()}") from None
            raise
