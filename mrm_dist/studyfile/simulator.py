"""The study file's `[simulator]` table, and the program that it describes."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from mrm_dist.errors import InputError
from mrm_dist.problem.model import Problem
from mrm_dist.simulator import Program, command_program, python_program
from mrm_dist.study.rules import OnError
from mrm_dist.studyfile.fields import AnyCase, Arguments, Count, Duration, Table, Texts, Whole


class OutputTable(Table):
    """Where a command leaves one output."""

    file: str | None = None
    pattern: str | None = None


class CallsTable(Table):
    """The keys of `[simulator]` that hold for every kind of simulator."""

    timeout: Duration | None = None
    retries: Whole | None = None
    retry_delay: Duration | None = None
    on_error: Annotated[OnError, AnyCase] | None = None
    cores: Count | None = None
    tasks: Count | None = None
    keep: Annotated[Literal["errors", "all", "none"], AnyCase] | None = None


class SimulatorTable(CallsTable):
    python: str | None = None
    command: Arguments | None = None
    templates: Texts = Field(default_factory=list)
    files: Texts = Field(default_factory=list)
    output: OutputTable = OutputTable()

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        if (self.python is None) == (self.command is None):
            raise ValueError('needs either python = "file.py:function" or command = [...]')
        if self.python and (keys := self.model_fields_set & {"templates", "output"}):
            raise ValueError(f"has {min(keys)}, which goes with command and not with python")
        return self


def build_program(
    table: SimulatorTable | None,
    outputs: Mapping[str, OutputTable],
    problem: Problem,
    folder: Path,
) -> Program:
    """The simulator of a study file in `folder`. Whatever would fail every call is refused."""
    if table is None:
        raise InputError('[simulator] is missing; add it, with python = "file.py:function"')
    if table.python is not None:
        names = [*problem.names, *problem.constants]
        return python_program(table.python, folder, names, files=table.files)
    return command_program(
        table.command or [],
        templates=table.templates,
        files=table.files,
        output_file=table.output.file,
        pattern=table.output.pattern,
        folder=folder,
        inputs=problem.names,
        constants=problem.constants,
    )
