"""Signs in what a solver writes that its numbers cannot be trusted, whatever its exit status."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Self

from mrm_dist.simulator.execution import STDERR, STDOUT, Execution
from mrm_dist.simulator.program import Attempt
from mrm_dist.simulator.reading.patterns import Match, Pattern
from mrm_dist.simulator.reading.searcher import BLOCK_BYTES, CONTEXT
from mrm_dist.tables.numbers import quote

# Every repeat is bounded, so this needs no timeout. A count of zero, or a "no", is good news.
_NOT_CONVERGED = re.compile(
    rb"""
    (?: (?: \b (?: not | never | cannot ) | n't ) [ ] (?: yet[ ] | fully[ ] | be[ ] )? converg
      | \b (?: fail (?: ed | s | ure | ing )? | unable ) [ ] (?: to | of | in ) [ ]
        (?: achieve[ ] | reach[ ] )? converg
      | \b (?: no[ ] | non[- ]? | un | without[ ] ) converg
      | \b convergence [ ] (?: test[ ] | was[ ] )? (?: fail | problem | not[ ] )
      | \b converged [ ]{0,9} [:=] [ ]{0,9} (?: false | no ) \b
      | \b diverg (?: ed | es | ing | ence[ ]detected )
      | \b max [a-z. ]{0,20} iterations [a-z ]{0,10} (?: reached | exceeded )
      | \b (?: exceeded | reached ) [a-z ]{0,5} max [a-z. ]{0,20} iterations
      | \b too[ ]many[ ]iterations
      | \b (?: time[ ]?step | step[ ]size ) [ ] too[ ]small
      | \b singular[ ]matrix | \b matrix[ ] (?: is[ ] )? singular
      | \b (?: system | hydraulically ) [ ] unbalanced
    )
    (?! [a-z ]{0,30} [:=] [ ]{0,30} (?: 0 (?: \.0{0,9} )? | false | no | none ) [ %]{0,9} \r? $ )
    """,
    re.VERBOSE | re.MULTILINE,
)
_STEMS = (b"verg", b"iterations", b"too small", b"singular", b"unbalanced")


@dataclass(frozen=True)
class Signs:
    error: Pattern | None = None
    success: Pattern | None = None

    @classmethod
    def checked(cls, error: str | None, success: str | None) -> Self:
        return cls(
            None if error is None else Pattern.of_words("simulator.error_pattern", error),
            None if success is None else Pattern.of_words("simulator.success_pattern", success),
        )

    def identity(self) -> list[tuple[str, str]]:
        return [(pattern.key, pattern.text) for pattern in (self.error, self.success) if pattern]

    def judge(self, execution: Execution, attempt: Attempt, files: Iterable[str] = ()) -> Execution:
        """`execution`, as an error if a pattern says so; with neither set, with any doubt."""
        names = dict.fromkeys([STDERR, STDOUT, *files])
        written = [name for name in names if _has_content(attempt.folder / name)]
        if self.error and (match := _first(self.error, written, attempt)):
            error = f"{self.error.key} matches {quote(match.line, 200)}"
        elif self.success and not _first(self.success, written, attempt):
            error = f"nothing matches {self.success.key}, '{self.success.text}'"
        elif self.error or self.success:
            return execution
        else:
            doubts = (line for name in written for line in _doubts(attempt.folder / name))
            return replace(execution, doubt=next(doubts, None))
        return replace(execution, values={}, error=error)


NO_SIGNS = Signs()


def _has_content(path: Path) -> bool:
    return path.is_file() and path.stat().st_size > 0


def _first(pattern: Pattern, files: Sequence[str], attempt: Attempt) -> Match | None:
    match = next(filter(None, (pattern.search(file, attempt) for file in files)), None)
    if match is None and attempt.remarks is not None:
        attempt.remarks.append(f"{pattern.key} matches nothing.")
    return match


def _doubts(path: Path) -> Iterator[str]:
    with path.open("rb") as file:
        while block := file.read(BLOCK_BYTES) + file.readline(BLOCK_BYTES):
            lower = block.lower()
            if _may_hold_doubt(lower) and (match := _NOT_CONVERGED.search(lower)):
                start, end = match.span()
                cuts = max(0, start - CONTEXT), start, end, end + CONTEXT
                parts = (block[a:b].decode(errors="replace") for a, b in pairwise(cuts))
                yield Match(1, *parts).line


def _may_hold_doubt(text: bytes) -> bool:
    """The search is slow, but a log has few different lines once its numbers are taken out."""
    if not any(stem in text for stem in _STEMS):
        return False
    lines = set(text.translate(None, b"0123456789+-.").splitlines())
    return _NOT_CONVERGED.search(b"\n".join(lines)) is not None
