"""An external program: fill in its deck, run it with no shell, read its numbers."""

import os
import shlex
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from mrm_dist.errors import InputError
from mrm_dist.simulator.decks.deck import Deck, check_all_used, read_decks
from mrm_dist.simulator.decks.files import File, Provided, digests, first_replaced, run_name
from mrm_dist.simulator.decks.listing import listed_files, named_outright
from mrm_dist.simulator.decks.shelf import copy_into
from mrm_dist.simulator.decks.syntax import BRACES, Syntax
from mrm_dist.simulator.decks.templates import Template
from mrm_dist.simulator.execution import STDERR, STDOUT, Execution, RunError, Values
from mrm_dist.simulator.fingerprints import fingerprint_of
from mrm_dist.simulator.processes.clock import CancelledError
from mrm_dist.simulator.processes.executables import KEY, find_executable, installed_programs
from mrm_dist.simulator.processes.sandbox import describe_exit
from mrm_dist.simulator.program import Attempt, Program
from mrm_dist.simulator.reading.excerpts import complaint
from mrm_dist.simulator.reading.signs import NO_SIGNS, Signs
from mrm_dist.simulator.reading.source import Source

_ALL_OF_STDOUT = (Source.checked(),)


@dataclass(frozen=True)
class CommandProgram(Program):
    executable: str | File
    """As the system finds it from a run's folder, or a file that came with the study."""
    arguments: tuple[Template, ...]
    decks: tuple[Deck, ...]
    sources: tuple[Source, ...]
    signs: Signs
    exit_codes: tuple[int, ...]
    unlisted: tuple[str, ...]
    """Arguments that name a file of the study's folder which runs do not get."""
    directory: str
    """Where the command starts, inside the run's folder."""
    works_on_files = True

    def template_warnings(self, spreads: Mapping[str, Sequence[float]]) -> list[str]:
        templates = [*self.arguments, *(deck.template for deck in self.decks)]
        return [warning for template in templates for warning in template.warnings(spreads)]

    def execute(self, attempt: Attempt) -> Execution:
        folder, sandbox, clock = attempt.folder, attempt.sandbox, attempt.clock
        values = {"tasks": sandbox.tasks, "cores": sandbox.cores, **attempt.values}
        for deck in self.decks:
            deck.write(values, folder)
        executable = self._executable_here(sandbox.private)
        arguments = [argument.fill(values) for argument in self.arguments]
        replaced = first_replaced(self.installed)
        clock.restart()
        (start := folder / self.directory).mkdir(parents=True, exist_ok=True)
        sandbox.start([executable, *arguments], start, (folder / STDOUT, folder / STDERR))
        status = sandbox.wait(clock)
        ended = Execution({}, clock.seconds, exit_status=status, replaced=replaced)
        sources = [source.as_written(folder, self.directory) for source in self.sources]
        if status in self.exit_codes:
            files = [source.file for source in sources if not source.is_too_large(folder)]
            judged = self.signs.judge(ended, attempt, files)
            return judged if judged.error else self._read(sources, judged, attempt)
        if (
            attempt.remarks is not None
            and status >= 0
            and not self._read(sources, ended, attempt).error
        ):
            attempt.remarks.append(
                f"Every output could be read. If exit status {status} means success for this "
                f"solver, set simulator.exit_codes = {sorted({*self.exit_codes, status})}."
            )
        error = f"{Path(executable).name} {describe_exit(status)}"
        return replace(ended, error=self._explain(error, folder, crashed=True))

    def _read(self, sources: Sequence[Source], execution: Execution, attempt: Attempt) -> Execution:
        """With each output that can be read, and an error that names the others."""
        values, errors = {}, []
        for source in sources:
            try:
                values[source.output] = source.read(attempt)
            except CancelledError:
                raise
            except (RunError, OSError) as error:
                errors.append(f"{source.output}: {error}" if sources[1:] else str(error))
        if not errors:
            return replace(execution, values=values)
        explained = self._explain("; ".join(errors), attempt.folder, crashed=False)
        return replace(execution, values=values, error=explained)

    def _executable_here(self, private: Path) -> str:
        if isinstance(self.executable, str):
            return self.executable
        if self.executable.is_at_origin():
            return str(self.executable.origin)
        copy = private / self.executable.name
        return str(copy if copy.exists() else copy_into(private, self.executable))

    def _explain(self, error: str, folder: Path, *, crashed: bool) -> str:
        # Some solvers report an error and still exit with status 0.
        if (line := complaint(folder, or_last_line=crashed)) and line not in error:
            error += f": {line}"
        if missing := [name for name in self.unlisted if not (folder / name).exists()]:
            error += f" (if it reads {missing[0]!r}, list that in simulator.files)"
        return error


def command_program(
    command: Sequence[str],
    *,
    templates: Sequence[str] | Mapping[str, str] = (),
    delimiters: Sequence[str] = BRACES,
    files: Sequence[str] = (),
    directory: str = ".",
    sources: Sequence[Source] = _ALL_OF_STDOUT,
    signs: Signs = NO_SIGNS,
    exit_codes: Collection[int] = (0,),
    folder: Path,
    inputs: Sequence[str],
    constants: Values,
) -> CommandProgram:
    """The program of a study file in `folder`; `InputError` for whatever would fail every run."""
    folder = folder.absolute()
    shape = {name: 1 for name in ("tasks", "cores") if name not in inputs}
    syntax = Syntax(inputs, {**shape, **constants}, delimiters)
    decks = read_decks(templates, folder, syntax)
    if os.path.normpath(directory) != ".":
        run_name("simulator.directory", directory)
    directory = os.path.normpath(directory)
    written = {name: source for source in sources for name in source.places(directory)}
    provided = _read_provided(files, decks, written, folder)
    program, *arguments = _parse_command(command, syntax)
    check_all_used([*arguments, *(deck.template for deck in decks)], syntax)

    words = _words([program, *arguments], syntax)
    given = {file.name: file for file in (*(deck.file for deck in decks), *provided.files)}
    _check_directory(directory, given, folder)
    executable = find_executable(words[0], given, folder, directory)
    own = [executable] if isinstance(executable, File) else []
    installed = installed_programs(words)
    options = {
        "delimiters": tuple(delimiters),
        "exit_codes": tuple(sorted(set(exit_codes))),
        "directory": directory,
        # An earlier release filled these in otherwise, so its results are of another simulator.
        "ptf": tuple(sorted(deck.file.name for deck in decks if deck.template.start)),
    }
    return CommandProgram(
        description=shlex.join(command),
        # A key that is left at its default is left out, so that stored fingerprints stay valid.
        fingerprint=fingerprint_of(
            list(command),
            digests([*given.values(), *own]),
            *(part for s in sorted(sources, key=lambda s: s.output) for part in s.identity()),
            *signs.identity(),
            *(item for item in options.items() if item[1] not in (BRACES, (0,), ".", ())),
            installed=digests(installed),
        ),
        executable=executable,
        arguments=tuple(arguments),
        decks=decks,
        provided=provided,
        installed=installed,
        sources=tuple(sources),
        signs=signs,
        exit_codes=tuple(exit_codes),
        unlisted=tuple(
            name
            for name in (os.path.normpath(Path(directory, word)) for word in command[1:])
            if name not in written and os.path.isfile(folder / name)  # noqa: PTH113 (any text)
        ),
        directory=directory,
    )


def _read_provided(
    entries: Sequence[str], decks: Sequence[Deck], written: Mapping[str, Source], folder: Path
) -> Provided:
    named, deck_names = named_outright(entries, folder), [deck.file.name for deck in decks]
    for key, names in (("simulator.files", named), ("simulator.templates", deck_names)):
        for name, source in written.items():
            if name in names:
                raise InputError(
                    f"{key}: {name!r} is also {source.table}.file, so a run that wrote "
                    "nothing would return the old number; remove it from the list"
                )
    # A folder or a glob may well hold a template, or the result of a run made by hand.
    return Provided.read(listed_files(entries, folder), without=[*deck_names, *written])


def _check_directory(directory: str, given: Collection[str], folder: Path) -> None:
    """It may start empty, but not by mistake."""
    if directory == "." or any(name.startswith(f"{directory}/") for name in given):
        return
    if any(f"{directory}/".startswith(f"{name}/") for name in given):
        raise InputError(f"simulator.directory: {directory!r} is a file; name a folder")
    if not given and any((folder / directory).glob("*")):
        raise InputError(
            f"simulator.directory: each run starts in a fresh folder, where {directory!r} would be "
            "empty; list it in simulator.files"
        )


def _parse_command(command: Sequence[str], syntax: Syntax) -> list[Template]:
    if isinstance(command, str) or not command or not command[0]:
        raise InputError(f'{KEY}: give the program and its arguments, as in ["solver", "deck.inp"]')
    words = [Template.parse(word, KEY, repr(word), syntax) for word in command]
    if any("\0" in word for word in _words(words, syntax)):
        raise InputError(f"{KEY}: an argument cannot hold a NUL character")
    for placeholder in words[0].placeholders.values():
        if placeholder.name in syntax.inputs:
            raise InputError(f"{KEY}: the program's name cannot depend on an input: {placeholder}")
    return words


def _words(command: Sequence[Template], syntax: Syntax) -> list[str]:
    """The command as it is with every input at zero."""
    values = {**dict.fromkeys(syntax.inputs, 0.0), **syntax.constants}
    return [word.fill(values) for word in command]
