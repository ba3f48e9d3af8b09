"""What to change in a study file, given what a check saw of an effect."""

import json
import math
import re
from collections.abc import Sequence
from pathlib import Path

from mrm_dist.check.moves import Move, Observation
from mrm_dist.check.trial import Trial
from mrm_dist.study.advice import HEADROOM, tolerance_key
from mrm_dist.studyfile.file import StudyFile
from mrm_dist.text import decode

_NOISE = 0.02  # A move above this share of the output's range is not solver noise.


class Advice:
    def __init__(self, file: StudyFile, trial: Trial, seen: Observation) -> None:
        self._file, self._trial, self._seen = file, trial, seen
        self._name = file.problem.names[seen.axis]
        self._output = seen.output if file.problem.outputs else "the output"

    def correction(self) -> str:
        """For an effect that the calls contradict."""
        seen, name = self._seen, self._name
        moves = [move for way in ("increases", "decreases") if (move := seen.largest(way))]
        if seen.seen == "both":
            found = (
                f"{self._output} both rises and falls with {name}, so it is not monotone in it: "
                f"{', and '.join(map(self._describe, moves))}. {self._change('unknown', 'In')}, "
                "which keeps the estimate and gives up the bounds; or truncate the input to a "
                "range where it is monotone."
            )
        else:
            where = "" if seen.is_central else f" {moves[0].place}"
            found = (
                f"raising {name} {seen.seen} {self._output}{where}, so {self._change(seen.seen)}."
            )
        against = max(abs(move.rise) for move in moves if move.direction != seen.declared)
        return f"{self._place()}: {found}{self._unless_noise(against)}"

    def warning(self) -> str | None:
        if (move := self._seen.remote) is None:
            return None
        return (
            f"The declared effect of {self._name} on {self._output} does not hold everywhere: "
            f"{self._describe(move)}. No outcome changes there; if one could, "
            f"{self._change('unknown')}."
        )

    def suggestion(self) -> str | None:
        """An effect that would give bounds, or tighter ones, if it is true."""
        seen = self._seen
        if seen.declared == "unknown" and seen.seen in ("increases", "decreases"):
            return (
                f"Raising {self._name} {seen.seen} {self._output} in all of these calls. If you "
                f"know that it always does, {self._change(seen.seen)}."
            )
        return None

    def _describe(self, move: Move) -> str:
        before, after = (call.value(self._seen.output) for call in (move.low, move.high))
        low, high = (call.point[self._seen.axis] for call in (move.low, move.high))
        return (
            f"{move.place} it goes from {before:.8g} to {after:.8g} as {self._name} goes from "
            f"{low:.6g} to {high:.6g}"
        )

    def _change(self, effect: str, preposition: str = "in") -> str:
        name, declared = toml_key(self._name), self._seen.declared
        if self._file.problem.outputs:  # The input's own effect may be right for other outputs.
            table = f"[outputs.{toml_key(self._seen.output)}]"
            return f'{preposition} {table} put {name} = "{effect}" among the effects'
        return f'{preposition} [inputs.{name}] change effect = "{declared}" to effect = "{effect}"'

    def _unless_noise(self, size: float) -> str:
        output = self._seen.output
        finite = [*filter(math.isfinite, self._trial.calls.values(output).values())] or [0.0]
        if size > _NOISE * (max(finite) - min(finite)):
            return ""
        key = tolerance_key(self._file.problem, toml_key(output))
        return (
            f" If {size:.3g} is only solver noise, set {key} to "
            f"{HEADROOM * size:.2g} or more instead."
        )

    def _place(self) -> str:
        if self._file.problem.outputs:
            return place(self._file.path, ("outputs", self._seen.output), "effects")
        return place(self._file.path, self._file.problem._key(self._name).split(".", 1), "effect")


def place(path: Path, table: Sequence[str], key: str) -> str:
    """The file, and the line of a table's key if that is easily found. `key` is a pattern."""
    names = r"\s*\.\s*".join(rf"""["']?{re.escape(name)}["']?""" for name in table)
    title, text = rf"^[ \t]*\[\s*{names}\s*\]", decode(path.read_bytes())
    found = re.search(rf"{title}(?:(?!^[ \t]*\[).)*?^[ \t]*(?:{key})\b", text, re.M | re.S)
    return f"{path}, line {len(text[: found.end()].splitlines())}" if found else str(path)


def toml_key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else json.dumps(name, ensure_ascii=False)
