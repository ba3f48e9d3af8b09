"""The cheapest safe design: calls go to its active limits, in a region around it that shrinks.

Others go to the proof of a dearer one, the trial, which gets cheaper each time that it is proved.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np

from mrm_dist.method.arrays import Floats
from mrm_dist.method.evidence import Evidence
from mrm_dist.method.guided.estimate import average
from mrm_dist.method.guided.estimate.forecast import Forecast
from mrm_dist.method.guided.rules.bound import bound
from mrm_dist.method.guided.rules.shares import is_due
from mrm_dist.method.guided.rules.turn import Rule, Turn
from mrm_dist.method.guided.surrogates.surface import Surface
from mrm_dist.method.memos import from_data, to_data
from mrm_dist.method.proposal import Estimate, Proposal
from mrm_dist.method.strategy import Goal
from mrm_dist.parametric.optimum import DesignSpace, Model
from mrm_dist.parametric.section import Section, Whole
from mrm_dist.parametric.strategy import (
    FINE,
    ROUGH,
    Errand,
    InSections,
    estimate_from,
    index_doubt,
    index_of,
    outlook_of,
)

Values = Mapping[str, float]  # by parameter

_CAUTION, _MARGINS = 1.5, (0.004, 0.15)  # A design aims so many doubts above its targets.
_REACHES = {False: (1, 0.5, 0.2), True: (1, 0.3, 0.1, 0.04, 0.02, 0.01)}  # of a search's rounds
_AROUND = 8  # designs at which the calls learn
_RADII = 0.04, 0.3  # of the region that they are in, as shares of the ranges
_MOST_ASIDE = 1.5  # how far their indices may be from the design's
_PRECISE = 0.003, 0.03, 0.15  # doubts of the index...
_FOR_PROOF = 0.7, 0.25, 0.0  # ...and the share of the calls that then goes to the trial
_MOST_SHIFT = 4.0  # of the trial's indices above the targets


@dataclass(frozen=True)
class _Plan:
    """What the calls after one fit are chosen by. It is stored with them."""

    fitted: int = 0
    around: Sequence[Values] = ()  # the optimum, and then designs near it
    needs: Mapping[str, float] = field(default_factory=dict)  # of each target, as doubts
    trial: Values | None = None
    shift: float = 0.0
    since: int = 0  # results, when the trial began
    proved: Values | None = None


@dataclass(frozen=True)
class Choice:
    values: Values
    cost: float
    forecasts: Mapping[str, Forecast]  # by output, and under "" the system's
    attainable: bool = True  # False if it is only the nearest to the targets
    active: Sequence[str] = ()


class DesignStrategy(InSections):
    growth = 1.15  # Each fit also searches for a design, and may cut new regions for it.

    def __init__(self, evidence: Evidence, seed: int, eager: bool, whole: Whole) -> None:
        super().__init__(evidence, seed, eager, whole)
        self._space = DesignSpace(whole)
        self.targets = self._space.brief.targets
        self.choice: Choice | None = None
        self._provable = not any(whole.cube.why_no_bounds(name or None) for name in self.targets)
        self._plan = _Plan()
        self._candidates: list[tuple[float, Values]] = []  # for the guarantee, with their costs
        self._sections = lru_cache(maxsize=4 * _AROUND)(self._new_section)

    @property
    def evidence(self) -> Evidence:
        return self._section(self.choice.values).evidence if self.choice else self._blank

    def estimate(self) -> Estimate:
        return self.estimate_of("")

    def estimate_of(self, output: str) -> Estimate:
        if not self.choice or self._too_little(self._forecasts[0]):
            return self._none()
        found = estimate_from(self.choice.forecasts.get(output))
        return average.within(found, _bounds(self.evidence, output))

    def guaranteed(self) -> tuple[float, Values] | None:
        """The cost and the values of the cheapest candidate that the bounds prove now."""
        return next((pair for pair in self._candidates if self._is_proved(pair[1])), None)

    def propose(self, index: int, goal: Goal, running: Floats) -> Proposal | None:
        found = super().propose(index, goal, running)
        if found and found.memo and "fit" in found.memo:
            return replace(found, memo={**found.memo, "plan": to_data(self._plan)})
        return found

    def to_data(self) -> dict[str, Any]:
        own = {"choice": to_data(self.choice), "candidates": self._candidates}
        return super().to_data() | own

    def restore(self, data: Mapping[str, Any]) -> None:
        super().restore(data)
        self._candidates = [(cost, values) for cost, values in data["candidates"]]
        self.choice = from_data(Choice, data["choice"])

    def _new_section(self, bounded: bool, *values: tuple[str, float]) -> Section:
        return Section(self._whole, dict(values), bounded=bounded)

    def _section(self, values: Values, *, bounded: bool = True) -> Section:
        return self._sections(bounded, *values.items())

    def _is_proved(self, values: Values) -> bool:
        evidence = self._section(values).evidence
        return all(_bounds(evidence, name)[1] <= p for name, p in self.targets.items())

    def _look(self, surfaces: Sequence[Surface], final: bool, news: bool) -> None:
        count, plan = surfaces[0].seen, _Plan(**(self._evidence.memo or {}).get("plan", {}))
        if plan.fitted == count and not final:
            self._plan = plan
            return
        start = (
            plan.around[0] if plan.around else self._space.rounded(np.full(self._space.size, 0.5))
        )
        choice, model, optimum = self._optimised(surfaces, start, final, _REACHES[final])
        if final:
            others = [plan.proved, plan.trial, *self._provable_designs(model)]
            sure = next((v for _, v in self._costed(others) if self._is_proved(v)), None)
            if sure and self._space.brief.cost(sure) < choice.cost:  # It needs no margin.
                choice = replace(self._optimised(surfaces, sure, final, [1e-6])[0], attainable=True)
        else:
            plan = self._with_trial(self._planned(plan, count, choice, model, optimum), model)
            self._plan, others = plan, [plan.proved, plan.trial]
        if news:
            self.choice, self._candidates = choice, self._costed([choice.values, *others])

    def _costed(self, designs: Sequence[Values | None]) -> list[tuple[float, Values]]:
        """Those that the bounds might prove, the cheapest first."""
        brief = self._space.brief
        allowed = [v for v in designs if v and self._provable and brief.slack(v) > -1e-9]
        return sorted(zip(map(brief.cost, allowed), allowed, strict=True), key=lambda pair: pair[0])

    def _optimised(
        self, surfaces: Sequence[Surface], values: Values, final: bool, reaches: Sequence[float]
    ) -> tuple[Choice, Model, Floats]:
        """The best design that was assessed, the last model, and that model's own optimum."""
        space, tried = self._space, []
        close = 1e-3 if final else 0.03
        for reach in reaches:
            section = self._section(values, bounded=False)
            target, lines = section.target(surfaces), 2 * FINE if final else ROUGH
            forecasts = {
                name: outlook_of(target, name, lines, [self._seed]).forecasts[0]
                for name in self.targets
            }
            known = {name: index_of(own.probability) for name, own in forecasts.items()}
            model = Model(self._whole, surfaces, section, target, known)
            margins = np.clip(
                [_CAUTION * index_doubt(own) for own in forecasts.values()], *_MARGINS
            )
            optimum = model.cheapest(margins, reach)
            spare = np.array([known[name] - index_of(p) for name, p in self.targets.items()])
            short = max((margins - spare).max() - (_MARGINS[0] if final else 0.1), 0.0)
            choice = Choice(values, space.brief.cost(values), forecasts)
            merit = min(space.brief.slack(values) + 1e-9, 0.0), -short, -choice.cost
            tried.append((merit, choice, target, spare, margins))
            saving = (
                choice.cost - space.brief.cost(space.values(optimum))
            ) / space.brief.cost.scale
            stays = np.abs(optimum - space.place(values)).max() < close
            if (
                (not short and merit[0] == 0 and saving < close / 10)
                or (stays and not final)
                or space.rounded(optimum) == values
            ):
                break
            values = space.rounded(optimum)
        _, choice, target, spare, margins = max(tried, key=lambda each: each[0])
        forecasts = {
            name: choice.forecasts.get(name)
            or outlook_of(target, name, FINE if final else ROUGH, [self._seed]).forecasts[0]
            for name in ("", *(output.name for output in self._whole.problem.outputs))
        }
        attainable = bool(spare.min() >= 0 or (not final and model.spare(optimum).min() >= 0))
        choice = replace(choice, forecasts=forecasts, attainable=attainable)
        return replace(choice, active=[*self._active(choice, spare - margins)]), model, optimum

    def _active(self, choice: Choice, spare: Floats) -> Iterator[str]:
        """What keeps the design from being cheaper: outputs, constraints and ends of ranges."""
        problem, values = self._whole.problem, choice.values
        for (name, p), left in zip(self.targets.items(), spare, strict=True):
            if left < 0.05:
                own = [n for n, f in choice.forecasts.items() if n and f.probability > p / 20]
                yield from [name] if name else own or ["the target"]
        for index, each in enumerate(self._space.brief.constraints):
            if each(values) < 1e-3 * each.scale:
                yield each.stored if isinstance(each.stored, str) else f"subject_to[{index}]"
        for item in problem.parameters:
            for sign, end in zip((">=", "<="), item.range, strict=True):
                if values[item.name] == end:
                    yield f"{item.name} {sign} {end:.12g}"

    def _planned(
        self, plan: _Plan, count: int, choice: Choice, model: Model, optimum: Floats
    ) -> _Plan:
        rng, spare = np.random.default_rng([self._seed, count, 2]), model.spare(optimum)
        radius = np.clip(self._evidence.dimension / count, *_RADII)
        here = self._space.place(
            choice.values
        )  # A move costs new bounds, so it must be worth them.
        stays = np.abs(here - optimum).max() < 0.01 and abs(model.spare(here) - spare).max() < 0.02
        around = [choice.values if stays else self._space.rounded(optimum)]
        for step in radius * rng.standard_normal((_AROUND - 1, len(optimum))):
            places = [(optimum + step / 2**halved).clip(0.0, 1.0) for halved in range(8)]
            near = (p for p in places if abs(model.spare(p).min() - spare.min()) < _MOST_ASIDE)
            around.append(self._space.values(next(near, optimum)))
        doubts = np.minimum(
            [index_doubt(choice.forecasts[name], noise=False) for name in self.targets], 0.5
        )
        needs = doubts * (np.exp(-((spare.clip(0.0) / (0.3 + 3 * doubts)) ** 2) / 2) + 0.02)
        return replace(
            plan,
            fitted=count,
            around=around,
            needs=dict(zip(self.targets, needs.tolist(), strict=True)),
        )

    def _with_trial(self, plan: _Plan, model: Model) -> _Plan:
        """The bounds are the looser, and so the trial the safer, the more inputs there are."""
        if not self._provable or (not plan.shift and max(plan.needs.values()) > _PRECISE[-1]):
            return plan
        inputs, cost = (
            max(len(limit.own.axes) for limit in self._blank.limits),
            self._space.brief.cost,
        )
        shift, proved = plan.shift, plan.proved
        if plan.trial is None:
            shift = shift or min(0.15 + 0.05 * inputs**2, _MOST_SHIFT - 1)
        elif self._is_proved(plan.trial):
            shift, proved = 0.6 * shift, min(plan.trial, proved or plan.trial, key=cost)
        elif plan.fitted - plan.since > 20 + 15 * inputs and not proved:
            shift *= 1.5
        elif model.spare(self._space.place(plan.trial)).min() > shift / 3:
            return plan
        place = model.cheapest(shift, reach=0.99)
        worthwhile = 0.01 < shift < _MOST_SHIFT and model.spare(place).min() > shift / 2
        trial = self._space.rounded(place) if worthwhile else None
        return replace(plan, trial=trial, shift=shift, since=plan.fitted, proved=proved)

    def _provable_designs(self, model: Model) -> Iterator[Values]:
        """Bisect the shift at which the bounds begin to prove the optimum."""
        low, high = 0.0, 2 * _MOST_SHIFT
        for _ in range(8 * self._provable):
            shift = high / 4 if not low else (low * high) ** 0.5
            values = self._space.rounded(model.cheapest(shift, reach=0.99))
            if self._is_proved(values):
                high = shift
                yield values
            else:
                low = shift

    def _errands(self, index: int, turn: Turn) -> Iterator[Errand]:
        plan, rng = self._plan, turn.rng
        needs = np.array([*plan.needs.values()])
        share = np.interp(np.log(needs.max()), np.log(_PRECISE), _FOR_PROOF)
        if turn.goal.narrow and self._provable and is_due(index, 0.7):
            yield Errand(bound, self._section(plan.around[0]), goal=Goal(narrow=True))
        elif plan.trial and is_due(index, share) and not self._is_proved(plan.trial):
            yield Errand(bound, self._section(plan.trial), goal=Goal(decide=1.0))

        def errand(rule: Rule) -> Errand:
            values = plan.around[int(rng.integers(_AROUND if len(turn.running) else 3))]
            output = str(rng.choice([*plan.needs], p=needs / needs.sum()))
            return Errand(rule, self._section(values, bounded=False), output)

        yield from self._learning(index, turn, errand)


def _bounds(evidence: Evidence, output: str) -> tuple[float, float]:
    return evidence.bounds_of(output) if output else evidence.bounds
