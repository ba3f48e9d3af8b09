"""The errors that users meet, each with the exit status that the command gives it."""

import difflib
from collections.abc import Iterable
from typing import Self


class MrmError(Exception):
    """The study could not go on."""

    exit_status = 1

    @classmethod
    def quoting(cls, message: str, output: str | None, folder: str | None) -> Self:
        """The message, then the end of a program's own output and where its files are."""
        lines = [message, *(f"  | {line}" for line in (output or "").splitlines()[-10:])]
        return cls("\n".join([*lines, f"Its files are in {folder}"] if folder else lines))


class InputError(MrmError, ValueError):
    """A study file, a data file or an argument is wrong. Nothing was changed."""

    exit_status = 2


class StoreError(MrmError):
    """The study's database cannot be read or written now."""


class SimulatorError(MrmError):
    """The simulator's errors ended the run."""


class ContradictionError(MrmError):
    """Two results contradict the declared monotonicity, so the bounds are void."""

    exit_status = 3


def suggest(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown `word`: the nearest choice, or else all of them."""
    by_lowercase = {choice.lower(): choice for choice in choices}
    if nearest := difflib.get_close_matches(word.lower(), by_lowercase, n=1):
        return f"did you mean {by_lowercase[nearest[0]]!r}?"
    return f"choose from {', '.join(by_lowercase.values())}"
