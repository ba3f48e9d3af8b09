"""Finding the program that a command names, and the installed code that it goes on to run."""

import os
import re
import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path

from mrm_dist.errors import InputError
from mrm_dist.simulator.decks.files import File, existing, read_files, read_installed

KEY = "simulator.command"
# Programs that look up one of their arguments on PATH, and run it.
_LAUNCHERS = {
    *("env", "nice", "nohup", "numactl", "stdbuf", "taskset", "time", "timeout", "xvfb-run"),
    *("aprun", "ibrun", "jsrun", "mpiexec", "mpirun", "srun"),
}
# Another file that an argument names may be a log, which changes while the simulator does not.
_CODE = re.compile(r"\.(awk|jar|jl|js|lua|m|pl|py|r|sh|sif|so|tcl)$", re.IGNORECASE)


def find_executable(
    program: str, given: Mapping[str, File], folder: Path, directory: str
) -> str | File:
    """A relative path counts from `directory`, where the command starts, or else from `folder`."""
    if "/" not in program and shutil.which(program):
        return program  # Each worker looks it up on its own PATH.
    places = (str(Path(start, program)) for start in (directory, "."))
    # Unlike Path's, these functions take any text.
    found = (p for p in places if os.path.normpath(p) in given or os.path.isfile(folder / p))  # noqa: PTH113
    if (place := next(found, None)) is None and "/" not in program:
        raise InputError(f"{KEY}: {_not_on_path(program)}")
    name = os.path.normpath(place or program)
    path = given[name].origin if name in given else existing(KEY, place or program, folder)
    if not path.is_file() or not os.access(path, os.X_OK):
        raise InputError(
            f"{KEY}: {program!r} is not an executable file; "
            "run chmod +x on it, or put its interpreter first"
        )
    if name in given:
        return f"./{os.path.relpath(name, directory)}"
    return program if Path(program).is_absolute() else read_files(KEY, {path.name: path})[0]


def _not_on_path(program: str) -> str:
    found = f"the program {program!r} is neither on PATH nor in the study's folder"
    if " " in program:
        return f"{found}; there is no shell, so make each argument an item of the list"
    return f'{found}; if only the workers have it, start the list with "env"'


def installed_programs(words: Sequence[str]) -> tuple[File, ...]:
    """The code that these words of a command name on PATH or by an absolute path, by position."""
    launches = Path(words[0]).name.partition(".")[0] in _LAUNCHERS
    paths = {}
    for position, word in enumerate(words):
        if word.startswith("/"):
            is_code = _CODE.search(word) or os.access(word, os.X_OK)
            if is_code and os.path.isfile(word):  # noqa: PTH113 (any text)
                paths[str(position)] = Path(word)
        elif (position == 0 or launches) and "/" not in word and (found := shutil.which(word)):
            paths[str(position)] = Path(found).absolute()
    return read_installed(paths)
