"""The errors that users meet, each with the exit status that the command gives it."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from itertools import count
from pathlib import Path
from typing import Self

from mrm_dist.text import keyword

_MOST_LISTED = 30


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


@contextmanager
def prefixed(place: str) -> Iterator[None]:
    """Put this text before each line of an `InputError`, to say where the fault is."""
    try:
        yield
    except InputError as error:
        raise InputError("\n".join(place + line for line in str(error).splitlines())) from None


def naming(path: Path) -> AbstractContextManager[None]:
    return prefixed(f"{path}: ")


def suggest(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown `word`: the choice that it means, or else all."""
    known = list(choices)
    meant = nearest(word, known)
    return f"choose from {listed(known)}" if meant is None else f"did you mean {meant!r}?"


def listed(words: Sequence[str]) -> str:
    more = len(words) - _MOST_LISTED
    return ", ".join(words[:_MOST_LISTED]) + (f" and {more:,} more" if more > 0 else "")


def nearest(word: str, choices: Sequence[str]) -> str | None:
    """The one choice that `word` spells another way, or with a slip of the fingers.

    Mere likeness will not do: "raises" is like "decreases", and "median" like "mean".
    """
    typed = _parts(word)
    parts = {choice: _parts(choice) for choice in choices}
    found = [choice for choice in parts if "".join(parts[choice]) == "".join(typed)]
    for choice, meant in parts.items() if not found else ():
        if len(meant) == len(typed):
            unlike = [pair for pair in zip(typed, meant, strict=True) if pair[0] != pair[1]]
            found += [choice] * (len(unlike) == 1 and _is_slip(*unlike[0]))
    return found[0] if len(found) == 1 else None


def _parts(word: str) -> list[str]:
    """Its runs of letters, of digits and of signs."""
    plain = keyword(word)
    return re.findall(r"[^\W\d_]+|\d+|[^\w\s-]+", plain)


def _is_slip(typed: str, meant: str) -> bool:
    """One slip, in a word long enough for it not to make another word."""
    start = next(n for n in count() if typed[n : n + 1] != meant[n : n + 1])
    ours, theirs = typed[start:], meant[start:]
    if not (typed.isalpha() and meant.isalpha()):
        return (typed, meant) in (("=>", ">="), ("=<", "<="))
    if len(typed) == len(meant):
        swapped = ours[:2] == theirs[:2][::-1] and ours[2:] == theirs[2:] and len(meant) > 2
        return swapped or (len(meant) > 5 and 0 < start < len(meant) - 1 and ours[1:] == theirs[1:])
    short, long = sorted((ours, theirs), key=len)
    if long[1:] != short or max(len(typed), len(meant)) < 4:
        return False
    # A letter more at either end often makes another word, as in "model" and "stressx".
    return start > 0 and (bool(short) or long in ("s", typed[start - 1]))
