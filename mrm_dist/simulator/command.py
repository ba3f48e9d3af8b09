"""An external program: fill in its deck, run it with no shell, read its number."""

import os
import shlex
import shutil
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from mrm_dist.errors import InputError
from mrm_dist.names import LONE_OUTPUT
from mrm_dist.simulator.files import (
    File,
    Provided,
    digests,
    existing,
    locate,
    read_files,
    write_file,
)
from mrm_dist.simulator.output import Output, complaint
from mrm_dist.simulator.program import STDERR, STDOUT, Execution, RunError, Values, fingerprint_of
from mrm_dist.simulator.sandbox import Sandbox, Watch, describe_exit
from mrm_dist.simulator.templates import Template


@dataclass(frozen=True)
class Deck:
    """A template file. Bytes that are not UTF-8 pass through it as surrogates, unchanged."""

    name: str
    template: Template
    executable: bool

    @classmethod
    def parse(cls, file: File, names: Collection[str]) -> "Deck":
        text = (file.content or b"").decode(errors="surrogateescape")
        return cls(file.name, Template.parse(text, file.name, names), file.executable)

    def write(self, values: Values, folder: Path) -> None:
        content = self.template.fill(values).encode(errors="surrogateescape")
        write_file(folder / self.name, content, executable=self.executable)


@dataclass(frozen=True)
class CommandProgram:
    description: str
    fingerprint: str
    executable: str | File
    """As the system finds it from a run's folder, or a file that came with the study."""
    arguments: tuple[Template, ...]
    decks: tuple[Deck, ...]
    provided: Provided
    output: Output
    unlisted: tuple[str, ...]
    """Arguments that name a file of the study's folder which runs do not get."""
    works_on_files = True

    def coarse_formats(self, spreads: Mapping[str, Sequence[float]]) -> list[str]:
        templates = [*self.arguments, *(deck.template for deck in self.decks)]
        return [warning for template in templates for warning in template.warnings(spreads)]

    def execute(self, values: Values, folder: Path, sandbox: Sandbox, watch: Watch) -> Execution:
        self.provided.provide(folder)
        for deck in self.decks:
            deck.write(values, folder)
        executable = self._executable_here(sandbox.scratch)
        arguments = [argument.fill(values) for argument in self.arguments]
        watch.restart()
        sandbox.start([executable, *arguments], folder, (folder / STDOUT, folder / STDERR))
        status = sandbox.wait(watch)
        seconds = watch.seconds
        try:
            if status != 0:
                raise RunError(f"{Path(executable).name} {describe_exit(status)}")
            return Execution({LONE_OUTPUT: self.output.read(folder)}, seconds, exit_status=0)
        except RunError as error:
            return Execution({}, seconds, self._explain(str(error), status, folder), status)

    def _executable_here(self, scratch: Path) -> str:
        if isinstance(self.executable, str):
            return self.executable
        if self.executable.is_at_origin():
            return str(self.executable.origin)
        copy = scratch / self.executable.name
        return str(copy if copy.exists() else self.executable.provide(scratch))

    def _explain(self, error: str, status: int, folder: Path) -> str:
        # Some solvers report an error and still exit with status 0.
        if (line := complaint(folder, or_last_line=status != 0)) and line not in error:
            error += f": {line}"
        if missing := [name for name in self.unlisted if not (folder / name).exists()]:
            error += f" (if it reads {missing[0]!r}, list that in simulator.files)"
        return error


def command_program(
    command: Sequence[str],
    *,
    templates: Sequence[str] = (),
    files: Sequence[str] = (),
    output_file: str | None = None,
    pattern: str | None = None,
    folder: Path,
    inputs: Sequence[str],
    constants: Values,
) -> CommandProgram:
    """The program of a study file in `folder`; `InputError` for whatever would fail every run."""
    folder = folder.absolute()
    names = [*inputs, *constants]
    output = Output.checked(output_file, pattern)
    deck_files = _read_templates(templates, folder)
    decks = tuple(Deck.parse(file, names) for file in deck_files)
    provided = _read_provided(files, decks, output, folder)
    program, *arguments = _parse_command(command, inputs, constants)
    for deck in decks:
        deck.template.check("simulator.templates", inputs, constants)
    _check_all_used(inputs, [*arguments, *(deck.template for deck in decks)])

    given = {file.name: file for file in (*deck_files, *provided.files)}
    executable = _find_executable(program.fill(constants), given, folder)
    own = [executable] if isinstance(executable, File) else []
    return CommandProgram(
        description=shlex.join(command),
        fingerprint=fingerprint_of(
            list(command), digests([*given.values(), *own]), output.file, pattern
        ),
        executable=executable,
        arguments=tuple(arguments),
        decks=decks,
        provided=provided,
        output=output,
        unlisted=tuple(
            word
            for word in command[1:]
            if word != output.file and os.path.isfile(folder / word)  # noqa: PTH113 (any text)
        ),
    )


def _read_templates(entries: Sequence[str], folder: Path) -> list[File]:
    key = "simulator.templates"
    try:
        return [File.read(name, path) for name, path in locate(key, entries, folder).items()]
    except OSError as error:
        raise InputError(f"{key}: cannot read {error.filename}: {error.strerror}") from None


def _read_provided(
    entries: Sequence[str], decks: Sequence[Deck], output: Output, folder: Path
) -> Provided:
    origins = locate("simulator.files", entries, folder)
    deck_names = [deck.name for deck in decks]
    for key, names in (("simulator.files", origins), ("simulator.templates", deck_names)):
        if output.file in names:
            raise InputError(
                f"{key}: {output.file!r} is also simulator.output.file, so a run that wrote "
                "nothing would return the old number; remove it from the list"
            )
    # A listed folder may well hold a template, or the result of a run made by hand.
    return Provided.read(origins, without=[*deck_names, output.file or STDOUT])


def _parse_command(
    command: Sequence[str], inputs: Sequence[str], constants: Values
) -> list[Template]:
    key = "simulator.command"
    if isinstance(command, str) or not command or not command[0]:
        raise InputError(f'{key}: give the program and its arguments, as in ["solver", "deck.inp"]')
    words = [Template.parse(word, repr(word), [*inputs, *constants]) for word in command]
    for word in words:
        word.check(key, inputs, constants)
        if "\0" in word.fill({**dict.fromkeys(inputs, 0.0), **constants}):
            raise InputError(f"{key}: an argument cannot hold a NUL character")
    for placeholder in words[0].placeholders:
        if placeholder.name in inputs:
            raise InputError(f"{key}: the program's name cannot depend on an input: {placeholder}")
    return words


def _check_all_used(inputs: Sequence[str], templates: Sequence[Template]) -> None:
    used = {placeholder.name for template in templates for placeholder in template.placeholders}
    for name in inputs:
        if name not in used:
            raise InputError(
                f"simulator.templates: the input {name} never reaches the program; "
                f"write {{{{{name}}}}} in a template or in an argument of simulator.command"
            )


def _find_executable(program: str, given: Mapping[str, File], folder: Path) -> str | File:
    key = "simulator.command"
    name = os.path.normpath(program)
    if "/" not in program:
        if shutil.which(program):
            return program  # Each worker looks it up on its own PATH.
        if name not in given and not os.path.isfile(folder / name):  # noqa: PTH113 (any text)
            raise InputError(f"{key}: {_not_on_path(program)}")
    path = given[name].origin if name in given else existing(key, program, folder)
    if not path.is_file() or not os.access(path, os.X_OK):
        raise InputError(
            f"{key}: {program!r} is not an executable file; "
            "run chmod +x on it, or put its interpreter first"
        )
    if name in given:
        return f"./{name}"
    return program if Path(program).is_absolute() else read_files(key, {path.name: path})[0]


def _not_on_path(program: str) -> str:
    found = f"the program {program!r} is neither on PATH nor in the study's folder"
    if " " in program:
        return f"{found}; there is no shell, so make each argument an item of the list"
    return f'{found}; if only the workers have it, start the list with "env"'
