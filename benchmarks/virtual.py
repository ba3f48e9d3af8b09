"""The real study, driven by any number of imagined workers on an imagined clock."""

import heapq
import time
from dataclasses import dataclass

import numpy as np

from benchmarks.problems import Reference
from mrm_dist.store.records import Summary
from mrm_dist.study.opened import OpenStudy
from mrm_dist.study.rules import StopRules


@dataclass(frozen=True)
class VirtualRun:
    summary: Summary
    duration: float  # in units of a safe call's mean time
    busy: float  # the share of the workers' time spent in calls
    busy_while_handing_out: float  # the same, until the last call has started
    cpu_seconds: float  # really spent by the study


def run_virtually(
    reference: Reference,
    calls: int,
    workers: int,
    seed: int,
    *,
    failures_take: float = 5.0,
    crash_share: float = 0.0,
    **settings: str,
) -> VirtualRun:
    """Call times vary by ±50%. Failing calls take longer, and `crash_share` of them crash."""
    given = {"seed": seed, "tolerance": reference.tolerance, **settings}
    opened = OpenStudy(reference.problem, None, given)
    state, rules, rng = opened.state, StopRules(calls), np.random.default_rng([seed, 0])
    running: list[tuple[float, int, dict[str, float] | None]] = []
    spans: list[tuple[float, float]] = []
    now = 0.0
    cpu_start = time.process_time()
    while True:
        while len(running) < workers and (record := state.ask(rules)):
            value = reference.values(opened.arguments(record))
            failed = reference.problem.fails(value)
            end = now + rng.uniform(0.5, 1.5) * (failures_take if failed else 1.0)
            crashed = failed and rng.random() < crash_share
            heapq.heappush(running, (end, record.id, None if crashed else value))
            spans.append((now, end))
        if not running:
            break
        now, point_id, result = heapq.heappop(running)
        if result is None:
            state.fail(point_id, error="crashed")
        else:
            state.tell(point_id, result)

    def busy_until(end: float) -> float:
        return float(np.diff(np.minimum(spans, end)).sum() / (workers * end)) if end else 1.0

    busy = busy_until(now), busy_until(spans[-1][0])
    return VirtualRun(state.summary(), now, *busy, time.process_time() - cpu_start)
