"""What a trial shows, in words, and whether the study may go ahead."""

import re
from collections.abc import Iterator
from itertools import combinations

from mrm_dist.check.trial import Sweep, Trial
from mrm_dist.errors import ContradictionError, SimulatorError
from mrm_dist.quantities import show_duration
from mrm_dist.simulator import Execution
from mrm_dist.study.guard import ROUNDING
from mrm_dist.studyfile.file import StudyFile
from mrm_dist.text import decode


class Findings:
    def __init__(self, file: StudyFile, trial: Trial, tolerance: float) -> None:
        self._file = file
        self._trial = trial
        self._tolerance = tolerance
        first, second = (execution.value for execution in trial.repeats)
        self._middle = second if first is None else first
        self._noise = 0.0
        if first is not None and second is not None and first != second:
            self._noise = abs(first - second)

    def lines(self) -> Iterator[str]:
        trial, problem = self._trial, self._file.problem
        yield "Median point: " + ", ".join(f"{k} = {v:.6g}" for k, v in trial.median.items())
        if self._middle is not None:
            outcome = "a failure" if problem.fails(self._middle) else "safe"
            seconds = max(execution.seconds for execution in trial.repeats)
            yield f"Its value is {self._middle:.10g} ({outcome}); it took {show_duration(seconds)}."
        if all(execution.value is not None for execution in trial.repeats):
            yield self._repeatability()
        rows = [["input", "low", "high", "value at low", "at high", "declared", "observed"]]
        rows += [self._row(sweep) for sweep in trial.sweeps]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        yield ""
        for row in rows:
            yield "  ".join(map(str.ljust, row, widths)).rstrip()
        if flat := [s.item.name for s in trial.sweeps if self._observed(s) == "no effect"]:
            yield (
                f"\nThis check cannot confirm the effect of {', '.join(flat)}. If the simulator "
                "only passes or fails, set study.audit = 0.1 so that the run itself tests them."
            )

    def conclude(self) -> None:
        """Raise if an effect is wrong, or else if a call failed."""
        if wrong := [fix for sweep in self._trial.sweeps if (fix := self._fix(sweep))]:
            raise ContradictionError("\n".join(wrong))
        calls = [("the median point", execution) for execution in self._trial.repeats] + [
            (f"{sweep.item.name} = {level:.6g}", execution)
            for sweep in self._trial.sweeps
            for level, execution in zip(sweep.levels, sweep.executions, strict=True)
        ]
        if errors := [(where, execution) for where, execution in calls if execution.value is None]:
            where, first = errors[0]
            raise SimulatorError.quoting(
                f"{len(errors)} of {len(calls)} calls ended in an error. At {where}: {first.error}",
                first.output,
                first.folder,
            )

    def _repeatability(self) -> str:
        if not self._noise:
            return "The simulator repeats itself exactly."
        if self._noise <= self._tolerance:
            return f"The simulator repeats itself to {self._noise:.3g}, within study.tolerance."
        return (
            f"The simulator does not repeat itself: two calls differ by {self._noise:.3g}. Fix its "
            "seed; or, if that is only solver noise, set study.tolerance a few times higher."
        )

    def _row(self, sweep: Sweep) -> list[str]:
        levels = (f"{level:.6g}" for level in sweep.levels)
        values = (_show(execution) for execution in sweep.executions)
        mark = "  <- mismatch" if self._fix(sweep) else ""
        return [
            sweep.item.name,
            *levels,
            *values,
            str(sweep.item.effect),
            self._observed(sweep) + mark,
        ]

    def _observed(self, sweep: Sweep) -> str:
        low, high = (execution.value for execution in sweep.executions)
        values = [value for value in (low, self._middle, high) if value is not None]
        slack = max(self._tolerance, 3 * self._noise)
        moves = {
            "increases" if after > before else "decreases"
            for before, after in combinations(values, 2)
            if abs(after - before) > slack + ROUNDING * min(abs(before), abs(after), 1e300)
        }
        if len(moves) == 1:
            return moves.pop()
        return "both" if moves else "no effect" if len(values) == 3 else "unknown"

    def _fix(self, sweep: Sweep) -> str | None:
        item, observed = sweep.item, self._observed(sweep)
        if observed == "both":
            return (
                f"the output both rises and falls with {item.name}, so it is not monotone in it. "
                "Truncate the input to a range where it is, or set study.tolerance if it is noise."
            )
        if observed in (item.effect, "no effect", "unknown"):
            return None
        return (
            f"{self._place_of_effect(item.name)}: raising {item.name} {observed} the output, so "
            f'in [inputs.{item.name}] change effect = "{item.effect}" to effect = "{observed}"'
        )

    def _place_of_effect(self, name: str) -> str:
        text = decode(self._file.path.read_bytes())
        table = rf"""^\s*\[\s*inputs\s*\.\s*["']?{re.escape(name)}["']?\s*\]"""
        found = re.search(rf"{table}(?:(?!^\s*\[).)*?^[ \t]*effect\b", text, re.M | re.S)
        line = f", line {len(text[: found.end()].splitlines())}" if found else ""
        return f"{self._file.path}{line}"


def _show(execution: Execution) -> str:
    return "error" if execution.value is None else f"{execution.value:.8g}"
