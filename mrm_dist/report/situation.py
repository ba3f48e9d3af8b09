"""What a study is doing, and what its user should do next, in words."""

import shlex
import socket
from collections.abc import Mapping
from typing import Any

from mrm_dist.answer.statement import Fact
from mrm_dist.quantities import show_duration
from mrm_dist.report.pace import time_left
from mrm_dist.report.study_status import Status, written
from mrm_dist.rounding import counted
from mrm_dist.store.lease import QUIET
from mrm_dist.store.paths import study_file_of
from mrm_dist.store.records import Record, Run


def age(status: Status, moment: float) -> str:
    """The time since a moment, which another host's clock may have put in the future."""
    return show_duration(max(round(status.time - moment), 0))


def headline(status: Status) -> str:
    run = status.run
    if status.summary.contradiction:
        return "The study is contradicted, and its bounds are void."
    if status.job:
        why = f" ({status.job_reason})" if status.job_reason else ""
        return f"The study is waiting for its coordinator, job {status.job}, to start{why}."
    if failure := status.submission_failure:
        return f"The submitted study has stopped: {failure.splitlines()[0].rstrip('.')}."
    if run is None:
        return "No coordinator has run this study yet."
    if status.alive:
        text = f"The study is running: {_process(run)}, for {age(status, run.started)}."
        silence = f" It has been silent for {show_duration(round(status.silence))}."
        return text + (silence if status.silence > QUIET else "")
    if status.died:
        return (
            f"The study is interrupted: its coordinator ({_process(run)}) is dead, or has been "
            f"cut off. It was last heard {age(status, run.heartbeat)} ago."
        )
    reason = (run.reason or "no reason was stored").partition("\n")[0]
    return f"The study is {status.state}: {reason.rstrip('.')}."


def workers(status: Status) -> Fact:
    activity = status.activity
    text = f"{activity.get('workers', 0):,} connected"
    if queued := activity.get("queued_workers"):
        text += f", {queued:,} queued"
    if reason := activity.get("queue_reason"):
        text += f" ({reason})"
    if strays := activity.get("strays"):
        text += f"; {counted(strays, 'call')} running with no connection"
    if waiting := activity.get("awaiting_retry"):
        text += f"; {counted(waiting, 'point')} waiting for a retry"
    if not activity.get("workers") and (since := activity.get("no_workers_since")):
        text += f"; there have been none for {age(status, since)}"
    return Fact("Workers", text)


def workers_in_brief(activity: Mapping[str, Any]) -> str:
    queued, reason = activity.get("queued_workers"), activity.get("queue_reason")
    notes = ": ".join(filter(None, (queued and f"{queued} queued", reason)))
    return f"workers {activity.get('workers', 0)}" + (f" ({notes})" if notes else "")


def outlook(status: Status) -> list[Fact]:
    """The stop rules, and while the study runs its workers and the time left."""
    if status.summary.contradiction:
        return []
    rules = [
        Fact("" if number else "Stop rule", ("or " if number else "") + rule.text)
        for number, rule in enumerate(status.progress)
    ]
    if not status.alive:
        return rules
    return [workers(status), *rules, Fact("Time left", time_left(status.progress))]


def error_title(record: Record) -> str:
    details = [] if record.exit_status is None else [f"exit status {record.exit_status}"]
    details += [f"on {record.host}"] if record.host else []
    return f"Point {record.id}" + (f" ({', '.join(details)})" if details else "")


def cautions(status: Status) -> list[str]:
    found = []
    if status.strays or status.spooled:
        found.append(
            f"The next run will take up {counted(status.spooled, 'finished call')}, and "
            f"{status.strays:,} still running."
        )
    if status.simulator_changed:
        found.append(
            "The simulator changed between runs; the bounds hold only if its values did not."
        )
    return found


def next_steps(status: Status) -> list[tuple[str, str]]:
    """Commands to type, each with what it does."""
    summary = status.summary
    budget = int(status.run.rules.get("calls", 0)) if status.run else 0
    if status.alive or status.job:
        return [(_mrm("watch", status), "follows it"), (_mrm("stop", status), "ends it cleanly")]
    if summary.contradiction:
        return [(_run(status, budget), "resumes, once that is corrected")]
    steps = []
    if undecided := summary.unknown + summary.assumed:
        steps.append((_mrm("retry", status), f"queues {counted(undecided, 'point')} in error"))
    if status.state != "finished" or steps or summary.queued:
        return [*steps, (_run(status, budget), "resumes" if summary.calls else "starts the calls")]
    steps.append((_mrm("report", status), "writes a page to hand on"))
    if 0 < budget <= summary.calls:
        steps.append((_run(status, 2 * summary.calls), "narrows the answer"))
    return steps


def _mrm(command: str, status: Status) -> str:
    return shlex.join(["mrm", command, str(status.study)])


def _run(status: Status, budget: int) -> str:
    """How to run with this budget. With no study file, the simulator is in the user's script."""
    file = study_file_of(status.study)
    if not file.exists():
        return f"Study.run(simulator, calls={budget or 200})"
    own = budget in (0, (written(file, "stop") or {}).get("calls"))
    return _mrm("run", status) + ("" if own else f" --calls {budget}")


def _process(run: Run) -> str:
    return f"process {run.pid} on {'this host' if run.host == socket.gethostname() else run.host}"
