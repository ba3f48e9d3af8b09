"""What becomes of a point whose execution gave no value, and when errors end the run."""

import logging
from collections import Counter

from mrm_dist.coordinator.loop.retries import Retries
from mrm_dist.coordinator.plan import Plan
from mrm_dist.errors import SimulatorError
from mrm_dist.quantities import show_duration
from mrm_dist.simulator import Execution
from mrm_dist.store.records import OPEN, Outcome, Record
from mrm_dist.study.state import StudyState

log = logging.getLogger("mrm_dist")

MOST_LOSSES = 5  # workers that one point may take down with it
_NEVER_WORKED = 6  # errors in a row: four on the diagonal, and two off it
_STOPPED_WORKING = 20


class Triage:
    def __init__(self, state: StudyState, plan: Plan) -> None:
        self.verdict: SimulatorError | None = None  # Once set, no new call starts.
        self.retries = Retries(plan.retry_delay)
        self._state = state
        self._plan = plan
        self._failures: Counter[int] = Counter()
        self._losses: Counter[int] = Counter()
        self._unjudged: dict[int, None] = {}  # in the order they first started
        # Scouts that have failed, with their errors; with None, if others failed around then.
        self._parked: dict[int, Execution | None] = {}
        self._witnesses: set[int] = set()  # the points started since a scout last failed
        self._streak = 0
        self._last_error: Record | None = None

    def started(self, point_id: int) -> None:
        self.retries.started(point_id)
        if self._parked:
            self._witnesses.add(point_id)
        if not self._is_scout(point_id):
            self._unjudged.setdefault(point_id)

    def settle(self, point_id: int, execution: Execution | None) -> None:
        """Record a result or an error, or have the point tried again."""
        if execution is not None and execution.error is None:
            self.retries.succeeded(point_id)
            self._state.tell(point_id, execution.values, execution.seconds)
            if point_id in self._witnesses:
                self.settle_scouts()
        elif point_id in self._state.needless:
            self._state.take_back(point_id)
        elif execution is None:
            self._lost(point_id)
        else:
            self._failed(point_id, execution)
        if point_id not in self.retries.waiting:
            self.retries.forget(point_id)
        if self.retries.waiting or self.retries.is_outage():
            self._parked |= {
                p: None for p in self._parked if self._failures[p] <= self._plan.retries
            }
        self._judge()

    def settle_scouts(self) -> None:
        """A scout has no retries, so its error waits for later calls to show if it is its own."""
        self._witnesses.clear()
        while self._parked:
            point_id, execution = self._parked.popitem()
            if execution is None:
                self._state.take_back(point_id)
            else:
                self._give_up(point_id, execution)

    def excuse(self, point_id: int) -> None:
        """Give a point back to the study, with nothing held against it."""
        self.retries.forget(point_id)
        self._state.take_back(point_id)

    def conclude(self) -> None:
        """A run too short for a streak has still failed if every call did."""
        if self._last_error and not self._state.table.count["answered"]:
            self._end_run("no call has given a value")

    def _is_scout(self, point_id: int) -> bool:
        return self._state.table.records[point_id].kind == "scout"

    def _failed(self, point_id: int, execution: Execution) -> None:
        self._failures[point_id] += 1
        if self._is_scout(point_id) and self._plan.retries and self._plan.retry_delay:
            self._parked[point_id] = execution
            self._witnesses.clear()
        elif self._failures[point_id] > self._plan.retries or self._is_scout(point_id):
            self._give_up(point_id, execution)
        elif self._plan.retry_delay:  # The study sees it as running meanwhile.
            wait = self.retries.postpone(point_id, self._failures[point_id], execution.seconds)
            when = show_duration(wait)
            log.warning("point %d: %s; trying again in %s", point_id, execution.error, when)
        else:
            log.warning("point %d: %s; trying again", point_id, execution.error)
            self._state.take_back(point_id)

    def _lost(self, point_id: int) -> None:
        self._losses[point_id] += 1
        if self._losses[point_id] < MOST_LOSSES:
            log.warning("point %d lost its worker, and will run again", point_id)
            self._state.take_back(point_id)
        else:
            message = f"{MOST_LOSSES} workers were lost while running this point"
            self._give_up(point_id, Execution({}, 0.0, message))

    def _give_up(self, point_id: int, execution: Execution) -> None:
        on_error, kind = self._plan.on_error, self._state.table.records[point_id].kind
        assume: Outcome = "unknown" if on_error == "stop" else on_error
        self._state.fail(
            point_id,
            assume,
            values=execution.values or None,
            seconds=execution.seconds,
            error=execution.error,
            exit_status=execution.exit_status,
            output=execution.output or None,
            folder=execution.folder,
        )
        if kind == "scout":  # Far from the centre, a solver may well fail.
            log.warning("point %d, a scout, ended in an error: %s", point_id, execution.error)
            return
        self._last_error = self._state.table.records[point_id]
        log.warning("point %d ended in an error: %s", point_id, execution.error)
        if on_error == "stop":
            self._end_run('a call ended in an error, and on_error is "stop"')

    def _judge(self) -> None:
        """Count errors in draw order: crashes return first, and would look like a streak."""
        table = self._state.table
        while self._unjudged:
            record = table.records[next(iter(self._unjudged))]
            if record.state in OPEN:
                return
            del self._unjudged[record.id]
            if record.state != "inferred":
                self._streak = self._streak + 1 if record.state == "error" else 0
            if self._streak >= (_STOPPED_WORKING if table.count["answered"] else _NEVER_WORKED):
                self._end_run(f"{self._streak} calls in a row ended in an error")

    def _end_run(self, why: str) -> None:
        if self.verdict is not None or (last := self._last_error) is None:
            return
        advice = "Mend the simulator, then use `mrm retry` and `mrm run`."
        message = f"{why}. {advice}\nPoint {last.id}: {last.error}"
        self.verdict = SimulatorError.quoting(message, last.output, last.folder)
