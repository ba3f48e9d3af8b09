"""The study file's `[simulator]` table, and the program that it describes."""

import re
import string
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from mrm_dist.errors import InputError
from mrm_dist.problem.model import Problem
from mrm_dist.quantities import read_duration
from mrm_dist.simulator import BRACES, Program, Signs, Source, Take, command_program, python_program
from mrm_dist.study.rules import OnError
from mrm_dist.studyfile.fields import AnyCase, Arguments, Count, Duration, Table, Texts, Whole

_OF_COMMANDS = {"templates", "delimiters", "directory", "exit_codes", "output"}


def _delay(given: Any) -> float:
    return 0.0 if re.fullmatch(r"0\.?0* ?[smh]?", str(given)) else read_duration(given)


def _templates(given: Any) -> Any:
    entries = [given] if isinstance(given, str) else given
    sources = list(entries.values()) if isinstance(entries, dict) else entries
    if not isinstance(sources, list) or not all(isinstance(source, str) for source in sources):
        raise ValueError(
            'must be a list of files, or a table such as { "deck.inp" = "deck.template" }, '
            "with both names in quotes"
        )
    return entries


def _delimiters(given: Any) -> Any:
    marks = given if isinstance(given, list) else []
    texts = len(marks) == 2 and all(isinstance(mark, str) for mark in marks)
    if not (texts and re.fullmatch(r"\S+ \S*", " ".join(marks))):
        raise ValueError(
            'must be the opening and the closing mark, such as ["{", "}"], or ["$", ""] for $name'
        )
    return given


def _exit_codes(given: Any) -> Any:
    codes = given if isinstance(given, list) else [given]
    if not codes or not all(type(code) is int and 0 <= code <= 255 for code in codes):
        raise ValueError("must list the statuses from 0 to 255 that mean success, such as [0, 1]")
    return codes


def _scratch(given: str) -> str:
    if not given.strip() or "\0" in given or not string.Template(given).is_valid():
        raise ValueError('must be a folder, in which $NAME or ${NAME} is a variable: "$TMPDIR"')
    return given


def _name(given: str) -> str:
    if not given.strip() or "\0" in given:
        raise ValueError("must be a name")
    return given


Name = Annotated[str, AfterValidator(_name)]
Delay = Annotated[float, BeforeValidator(_delay)]
Templates = Annotated[list[str] | dict[str, str], BeforeValidator(_templates)]


class OutputTable(Table):
    """Where a command leaves one output."""

    file: str | None = None
    pattern: str | None = None
    column: Name | None = None
    sheet: Name | None = None
    key: Name | None = None
    take: Annotated[Take, AnyCase] | None = None

    def source(self, output: str | None = None) -> Source:
        return Source.checked(
            output=output, **{k: getattr(self, k) for k in OutputTable.model_fields}
        )


class CallsTable(Table):
    """The keys of `[simulator]` that hold for every kind of simulator."""

    timeout: Duration | None = None
    retries: Whole | None = None
    retry_delay: Delay | None = None
    on_error: Annotated[OnError, AnyCase] | None = None
    cores: Count | None = None
    tasks: Count | None = None
    gpus: Whole | None = None
    scratch: Annotated[str, AfterValidator(_scratch)] | None = None
    keep: Annotated[Literal["errors", "all", "none"], AnyCase] | None = None


class SimulatorTable(CallsTable):
    python: str | None = None
    command: Arguments | None = None
    templates: Templates = Field(default_factory=list)
    delimiters: Annotated[tuple[str, str], BeforeValidator(_delimiters)] = BRACES
    exit_codes: Annotated[tuple[int, ...], BeforeValidator(_exit_codes)] = (0,)
    error_pattern: str | None = None
    success_pattern: str | None = None
    files: Texts = Field(default_factory=list)
    directory: str = "."
    output: OutputTable = OutputTable()

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        if (self.python is None) == (self.command is None):
            raise ValueError('needs either python = "file.py:function" or command = [...]')
        if self.python and (keys := self.model_fields_set & _OF_COMMANDS):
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
    signs = Signs.checked(table.error_pattern, table.success_pattern)
    if table.python is not None:
        for name, output in outputs.items():
            if keys := output.model_fields_set & OutputTable.model_fields.keys():
                raise InputError(
                    f"outputs.{name} has {min(keys)}, which goes with command; a Python function "
                    "returns a mapping from the outputs' names"
                )
        return python_program(
            table.python,
            folder,
            [*problem.names, *problem.constants],
            files=table.files,
            outputs=problem.output_names,
            signs=signs,
        )
    return command_program(
        table.command or [],
        templates=table.templates,
        delimiters=table.delimiters,
        files=table.files,
        directory=table.directory,
        sources=_sources(outputs) or [table.output.source()],
        signs=signs,
        exit_codes=table.exit_codes,
        folder=folder,
        inputs=problem.names,
        constants=problem.constants,
    )


def _sources(outputs: Mapping[str, OutputTable]) -> list[Source]:
    for name, output in outputs.items():
        if len(outputs) > 1 and not (output.file or output.pattern or output.column or output.key):
            raise InputError(
                f"outputs.{name} needs a pattern, a column, a key or a file, to tell where it is"
            )
    return [output.source(name) for name, output in outputs.items()]
