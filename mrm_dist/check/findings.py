"""What a trial shows, in words, and whether the study may go ahead."""

from collections.abc import Iterator, Sequence

from mrm_dist.check.advice import Advice, place, toml_key
from mrm_dist.check.calls import Call
from mrm_dist.check.moves import Observation, fails
from mrm_dist.check.trial import Trial
from mrm_dist.errors import ContradictionError, InputError, SimulatorError
from mrm_dist.method.event import Limit
from mrm_dist.method.pile_up import PileUp
from mrm_dist.names import LONE_OUTPUT
from mrm_dist.quantities import show_duration
from mrm_dist.report.tables import aligned
from mrm_dist.study import doubts
from mrm_dist.study.advice import tolerance_key
from mrm_dist.study.plausibility import limit_key, pile_advice
from mrm_dist.studyfile.file import StudyFile


class Findings:
    def __init__(self, file: StudyFile, trial: Trial) -> None:
        self._path, self._problem = file.path, file.problem
        self._trial = trial
        self._advice = [(seen, Advice(file, trial, seen)) for seen in trial.observations()]
        self._piles = [*filter(None, map(trial.pile_up, trial.declared))]
        failed = [call for call in trial.calls.made if call.execution.error]
        self._errors = [call for call in failed if call.place == "at the medians"]
        self._later_errors = [call for call in failed if call.place != "at the medians"]

    def lines(self) -> Iterator[str]:
        trial = self._trial
        yield f"Median point: {self._point(trial.repeats[0])}"
        yield from self._at_the_medians()
        if self._errors and self._errors[0] not in trial.repeats:
            yield f"At {self._where(self._errors[0])}:"
        yield from (self._errors or trial.repeats)[0].execution.remarks
        for output in self._problem.output_names:
            yield ""
            yield from self._effects(output)

    def warnings(self) -> list[str]:
        said: dict[str, str] = {}
        for call in self._trial.calls.made:
            said = call.execution.warnings() | said
        found = [*said.values(), *filter(None, (advice.warning() for _, advice in self._advice))]
        found += [self._piled(pile) for pile in self._piles if not pile.certain]
        found += [*self._failing_medians(), *self._trial.warnings()]
        if errors := self._later_errors:
            found.append(
                f"{len(errors)} of the calls away from the medians ended in an error, so the "
                f"effects are untested there. At {self._point(errors[0])}: "
                f"{errors[0].execution.error}"
            )
        return found

    def conclude(self) -> None:
        """Raise if results pile up, an effect is wrong, or a call at the medians failed."""
        if piles := [self._piled(pile) for pile in self._piles if pile.certain]:
            raise InputError("\n".join(piles))
        if wrong := [advice.correction() for seen, advice in self._advice if seen.is_wrong]:
            raise ContradictionError("\n".join(wrong))
        if errors := self._errors:
            first = errors[0].execution
            raise SimulatorError.quoting(
                f"{len(errors)} of {len(self._trial.calls.made)} calls ended in an error. "
                f"At {self._where(errors[0])}: {first.error}",
                first.output,
                first.folder,
            )

    def _piled(self, pile: PileUp) -> str:
        return f"{self._place(pile.limit)}: {pile_advice(self._problem, pile)}"

    def _failing_medians(self) -> Iterator[str]:
        problem, trial, medians = self._problem, self._trial, self._trial.repeats[0]
        if problem.fails(medians.execution.values) and not trial.question.medians_may_fail:
            passed = [limit for limit in trial.declared if fails(limit, medians)]
            outputs = [limit.output for limit in passed] if problem.outputs else []
            values = trial.calls.values(passed[0].output).values()
            yield f"{self._place(passed[0])}: {doubts.medians_fail(outputs, problem.when, values)}"

    def _place(self, limit: Limit) -> str:
        *table, key = limit_key(self._problem, limit)
        return place(self._path, table, f"when|{key}")

    def _at_the_medians(self) -> Iterator[str]:
        first, second = (call.execution for call in self._trial.repeats)
        problem, values = self._problem, second.values | first.values
        if values:
            named = ", ".join(f"{name} = {value:.10g}" for name, value in values.items())
            gave = f"It gives {named}"
            if not problem.outputs:
                gave = f"Its value is {values[LONE_OUTPUT]:.10g}"
            gave += {True: " (a failure)", False: " (safe)", None: ""}[problem.fails(values)]
            seconds = max(first.seconds, second.seconds)
            yield f"{gave}; it took {show_duration(seconds)}."
        if first.error is None and second.error is None:
            noisy = [name for name in problem.output_names if self._trial.noise(name)]
            yield from (
                map(self._noise, noisy) if noisy else ["The simulator repeats itself exactly."]
            )

    def _noise(self, output: str) -> str:
        noise, key = self._trial.noise(output), tolerance_key(self._problem, toml_key(output))
        if noise <= self._trial.tolerance(output):
            return f"The simulator repeats itself to {noise:.3g}, within {key}."
        return (
            f"The simulator does not repeat itself: two calls differ by {noise:.3g}. If it draws "
            'random numbers, take their seed from an input with distribution = "seed". If that is '
            f"only solver noise, set {key} a few times higher."
        )

    def _effects(self, output: str) -> Iterator[str]:
        own = [(seen, advice) for seen, advice in self._advice if seen.output == output]
        title = output if self._problem.outputs else "value"
        titles = ["input", "low", "high", f"{title} at low", "at high", "declared", "observed", ""]
        yield from aligned([titles, *(self._row(seen) for seen, _ in own)])
        for approach, call in zip(self._trial.approaches, self._trial.anchors, strict=True):
            if approach.limit.output == output:
                limit = f"{self._trial.target}, {approach.limit.threshold:g}"
                if approach.found:
                    value = call.execution.values[output]
                    yield f"Tested near {limit}: {self._point(call)} gives {value:.6g}."
                else:
                    yield f"No call reached {limit}, so the effects were not tested near it."
        yield from filter(None, (advice.suggestion() for _, advice in own))
        yield from self._unconfirmed(
            [seen for seen, _ in own if self._observed(seen) == "no effect"]
        )

    def _unconfirmed(self, flat: Sequence[Observation]) -> Iterator[str]:
        if names := ", ".join(self._problem.names[s.axis] for s in flat if s.declared != "none"):
            yield (
                f"This check cannot confirm the effect of {names}. If there is none, declaring "
                '"none" tightens the bounds. If the simulator only passes or fails, set '
                "study.audit = 0.1 so that the run itself tests the effects."
            )

    def _row(self, seen: Observation) -> list[str]:
        sweep = self._trial.sweeps[seen.axis]
        values = (call.value(seen.output) for call in sweep)
        return [
            self._problem.names[seen.axis],
            *(f"{call.point[seen.axis]:.6g}" for call in sweep),
            *("error" if value is None else f"{value:.8g}" for value in values),
            seen.declared,
            self._observed(seen),
            "<- mismatch" if seen.is_wrong else "",
        ]

    def _observed(self, seen: Observation) -> str:
        calls = (self._trial.repeats[0], *self._trial.sweeps[seen.axis])
        unread = any(call.value(seen.output) is None for call in calls)
        return "unknown" if unread and not seen.moves else seen.seen

    def _where(self, call: Call) -> str:
        """Of a call at the medians, but for one input at most."""
        moved = zip(self._problem.names, call.point, call.scores, strict=True)
        return next((f"{name} = {x:.6g}" for name, x, score in moved if score), "the median point")

    def _point(self, call: Call) -> str:
        named = zip(self._problem.names, call.point, strict=True)
        return ", ".join(f"{name} = {value:.6g}" for name, value in named)
