"""From a study file and a caller's options to a plan."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mrm_dist.coordinator.batch.scripts import refuse_unworkable
from mrm_dist.coordinator.plan import Cluster, Plan, Remote
from mrm_dist.errors import InputError
from mrm_dist.quantities import show_duration
from mrm_dist.simulator import Simulator, check_signature, function_program
from mrm_dist.store.paths import jobs_folder_of, study_file_of
from mrm_dist.study.opened import OpenStudy
from mrm_dist.study.questions import question_of
from mrm_dist.study.rules import StopRules
from mrm_dist.studyfile.cluster import ClusterTable
from mrm_dist.studyfile.fields import Table
from mrm_dist.studyfile.file import StudyFile, naming
from mrm_dist.studyfile.simulator import CallsTable
from mrm_dist.studyfile.tables import StopTable
from mrm_dist.studyfile.validation import validate

if TYPE_CHECKING:
    from distributed import Client


def make_plan(
    opened: OpenStudy,
    file: StudyFile | None,
    options: Mapping[str, Any],
    function: Callable[..., Any] | None = None,
    client: Client | Remote | str | None = None,
) -> Plan:
    """The options that are not None override the study file's keys of the same names."""
    tables = file.tables if file else None
    stop = _merged(StopTable, tables.stop if tables else None, options)
    calls = _merged(CallsTable, tables.simulator if tables else None, options)
    cluster = _merged(ClusterTable, tables.cluster if tables else None, options)
    policy = {key: calls.pop(key) for key in ("retries", "retry_delay", "on_error") if key in calls}
    names = [*opened.problem.names, *opened.problem.constants]
    runs = opened.path.absolute().with_suffix(".runs") if opened.path else None
    simulator: Simulator | Callable[..., Any]
    if function is None:
        if file is None:
            raise InputError(_no_simulator(opened.path))
        simulator = Simulator(file.program(), runs=runs, **calls)
    elif client is None and options.get("workers") is None and options.get("timeout") is None:
        check_signature(function, names)
        simulator = function
    else:
        program = function_program(function, names, opened.problem.output_names)
        simulator = Simulator(program, runs=runs, **calls)
    plan = Plan(
        simulator,
        StopRules(**stop),
        cluster=Cluster(**cluster),
        client=Remote(client) if isinstance(client, str) else client,
        in_allocation=options.get("in_allocation", False),
        jobs=opened.path and jobs_folder_of(opened.path),
        **policy,
    )
    question_of(opened.problem).check_rules(plan.rules)
    if file and plan.submits_jobs:
        with naming(file.path):
            assert isinstance(simulator, Simulator)
            _check_timeout(plan)
            refuse_unworkable(plan.cluster, simulator)
    return plan


def _merged(kind: type[Table], table: Table | None, options: Mapping[str, Any]) -> dict[str, Any]:
    chosen = {k: v for k, v in options.items() if k in kind.model_fields and v is not None}
    written = {k: v for k, v in table.given().items() if k in kind.model_fields} if table else {}
    overrides = validate(kind, chosen)
    return written | {key: getattr(overrides, key) for key in chosen}


def _check_timeout(plan: Plan) -> None:
    if plan.timeout and plan.timeout > (walltime := plan.cluster.walltime):
        raise InputError(
            f"simulator.timeout ({show_duration(plan.timeout)}) is longer than cluster.walltime "
            f"({show_duration(walltime)}), so a job could end in the middle of a call; "
            "raise the walltime"
        )


def _no_simulator(database: Path | None) -> str:
    missing = f"there is no {study_file_of(database)} to name it" if database else "none was given"
    return f"running needs a simulator, and {missing}; in Python, pass a function to Study.run"
