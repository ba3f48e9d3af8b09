"""A regular expression from the study file, searched under the call's timeout."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

from mrm_dist.errors import InputError
from mrm_dist.simulator.execution import STDERR, STDOUT, RunError
from mrm_dist.simulator.processes.clock import Clock, TimedOutError
from mrm_dist.simulator.processes.sandbox import Sandbox, script_command
from mrm_dist.simulator.program import Attempt
from mrm_dist.simulator.reading.searcher import BLOCK_BYTES

SEARCH_SECONDS = 600.0  # for one search, where the study sets no timeout


@dataclass(frozen=True)
class Match:
    """A match, with the text around its group."""

    count: int
    """Of all the matches, if remarks are wanted; otherwise of those near the last."""
    before: str
    text: str
    after: str

    @property
    def line(self) -> str:
        start, end = self.before.rpartition("\n")[2], self.after.partition("\n")[0]
        return f"{start}{self.text}{end}".strip()


@dataclass(frozen=True)
class Block:
    """The matches in one part of a file."""

    texts: list[str]
    """The group of each."""
    close: list[Match]
    """Those whose group touches a character that could belong to the number."""
    ends: list[Match]
    """The first and the last, if there is any."""
    passed_over: list[str]
    """Lines that do not match, and have a NaN or the stars of an overflow."""


@dataclass(frozen=True)
class Pattern:
    key: str
    """In the study file, for messages."""
    text: str
    group: int
    """The part of a match that is wanted: 0 for all of it."""

    @classmethod
    def of_number(cls, key: str, text: str) -> Self:
        groups = _compile(key, text).groups
        if groups == 0:
            raise InputError(rf"{key}: '{text}' has no group; put (\S+) where the number stands")
        if groups > 1:
            raise InputError(
                f"{key}: '{text}' has {groups} groups; keep one around the number, "
                "and write the others as (?:...)"
            )
        return cls(key, text, 1)

    @classmethod
    def of_words(cls, key: str, text: str) -> Self:
        if _compile(key, text).search(""):
            raise InputError(f"{key}: '{text}' matches even where nothing is written")
        return cls(key, text, 0)

    def search(self, file: str, attempt: Attempt) -> Match | None:
        """The last match."""
        reply = self._ask("search", file, attempt, self.group, attempt.remarks is not None)
        if reply is None:
            return None
        match = Match(*reply)
        if attempt.remarks is not None:
            times = "once" if match.count == 1 else f"{match.count} times, and the last counts"
            attempt.remarks.append(f"{self.key} matches {name_of(file)} {times}:")
            attempt.remarks.extend(f"  | {line}" for line in match.line.splitlines()[-3:])
        return match

    def scan(self, file: str, attempt: Attempt) -> Iterator[Block]:
        """Every match, from the start of the file."""
        for start in range(0, (attempt.folder / file).stat().st_size, BLOCK_BYTES):
            texts, close, ends, passed_over = self._ask("scan", file, attempt, start)
            attempt.clock.check_cancelled()
            yield Block(
                texts, [Match(1, *c) for c in close], [Match(1, *e) for e in ends], passed_over
            )

    def _ask(self, job: str, file: str, attempt: Attempt, *arguments: object) -> Any:
        """Each search has a whole timeout of its own, lest a slow solver's result be lost."""
        request = job, self.text, str(attempt.folder / file), *arguments
        annex = attempt.sandbox.annex()
        try:
            reply = _ask_searcher(request, annex, attempt.clock)
        except TimedOutError as error:
            annex.end()
            raise RunError(
                f"the search of {name_of(file)} for {self.key} {error}; the pattern may backtrack "
                "without end, as a repeat inside a repeat can"
            ) from None
        if isinstance(reply, OSError):
            raise RunError(f"cannot read {name_of(file)}: {reply.strerror}")
        return reply


def name_of(file: str) -> str:
    """What messages call a file of the run's folder."""
    return {STDOUT: "the output", STDERR: "standard error"}.get(file, file)


def _compile(key: str, text: str) -> re.Pattern[str]:
    try:
        return re.compile(text, re.MULTILINE)
    except (re.error, OverflowError, RecursionError, ValueError) as error:
        raise InputError(f"{key}: '{text}' is not a regular expression: {error}") from None


def _ask_searcher(request: object, annex: Sandbox, clock: Clock) -> Any:
    for _ in range(2):  # It may have been killed while idle.
        try:
            if annex.child is None:
                log = annex.private / STDERR
                annex.start(
                    script_command("reading/searcher.py"), annex.private, (log, log), connected=True
                )
                annex.receive(clock.another(SEARCH_SECONDS))
            return annex.ask(request, clock.another(clock.timeout or SEARCH_SECONDS))
        except (EOFError, ConnectionError):
            annex.end()
    raise RunError("the process that searches the output was killed")
