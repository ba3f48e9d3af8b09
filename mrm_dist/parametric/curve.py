"""A fragility curve: calls go wherever along it the reliability index is least well known."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import ndtr

from mrm_dist.method.arrays import Floats
from mrm_dist.method.evidence import Evidence
from mrm_dist.method.guided.estimate import average
from mrm_dist.method.guided.estimate.forecast import Forecast
from mrm_dist.method.guided.rules.bound import bound
from mrm_dist.method.guided.rules.shares import is_due
from mrm_dist.method.guided.rules.turn import Rule, Turn
from mrm_dist.method.guided.surrogates.surface import Surface
from mrm_dist.method.order import DOWN, UP
from mrm_dist.method.proposal import Estimate
from mrm_dist.method.system import Bounds
from mrm_dist.parametric.section import Section, Whole
from mrm_dist.parametric.strategy import (
    FINE,
    Errand,
    InSections,
    estimate_from,
    index_doubt,
    index_of,
    outlook_of,
)
from mrm_dist.parametric.trend import trend_of

VALUES = 21
_ROTATION = 5  # A fit on the way reads one value in so many.
_OF_INTEREST = 5.5, 8.0  # Between these sizes of the index, a value ceases to draw calls.
_PRECISE = 0.012, 0.04  # Between these doubts of the index, learning gives way to the band.
_FOR_THE_BAND = 0.98


class CurveStrategy(InSections):
    def __init__(self, evidence: Evidence, seed: int, eager: bool, whole: Whole) -> None:
        super().__init__(evidence, seed, eager, whole)
        [parameter] = whole.problem.parameters
        self.values = parameter._values(VALUES)
        self.trend = trend_of(whole.problem)
        self._has_band = whole.cube.why_no_bounds() is None
        self._sections = [
            Section(whole, {parameter.name: value}, bounded=self._has_band) for value in self.values
        ]
        self._shown: list[Forecast] = []
        self._rough: list[Forecast] = []  # that the calls are chosen by

    def estimate(self) -> Estimate:
        return self._none()

    def estimate_of(self, output: str) -> Estimate:
        return Estimate()

    def band(self) -> list[Bounds]:
        """What the order proves of one value, it proves of all those beyond."""
        if not self._has_band:
            return [(0.0, 1.0)] * VALUES
        lower, upper = np.transpose([section.evidence.bounds for section in self._sections])
        if self.trend in (UP, DOWN):
            way = slice(None, None, self.trend)
            lower[way] = np.maximum.accumulate(lower[way])
            upper[way] = np.minimum.accumulate(upper[way][::-1])[::-1]
        return [*zip(lower.tolist(), upper.tolist(), strict=True)]

    def estimates(self, band: Sequence[Bounds]) -> list[Estimate]:
        if not self._shown:
            return [self.estimate()] * VALUES
        forecasts = self._shown
        if self.trend in (UP, DOWN):
            doubts = np.array([*map(index_doubt, forecasts)]) + 1e-6
            indices = isotonic_regression(
                _indices(forecasts), weights=doubts**-2, increasing=self.trend == DOWN
            ).x
            chances = ndtr(-indices).clip(1e-30, 1 - 1e-15).tolist()
            forecasts = [replace(f, probability=p) for f, p in zip(forecasts, chances, strict=True)]
        found = [*map(average.within, map(estimate_from, forecasts), band)]
        return _steady(found, self.trend) if self.trend in (UP, DOWN) else found

    def to_data(self) -> dict[str, Any]:
        own = {"shown": [*map(asdict, self._shown)], "rough": [*map(asdict, self._rough)]}
        return super().to_data() | own

    def restore(self, data: Mapping[str, Any]) -> None:
        super().restore(data)
        self._shown, self._rough = ([Forecast(**f) for f in data[k]] for k in ("shown", "rough"))

    def _look(self, surfaces: Sequence[Surface], final: bool, news: bool) -> None:
        count = surfaces[0].seen
        if final:
            targets = (section.target(surfaces) for section in self._sections)
            found = [outlook_of(one, "", FINE, [self._seed]).forecasts[0] for one in targets]
        else:
            known = dict(enumerate(self._rough))
            for place in self._rota(count) if known else range(VALUES):
                known[place] = self._outlook(self._sections[place], surfaces).forecasts[0]
            found = self._rough = [*known.values()]
        if news:
            self._shown = [] if self._too_little(count) else found

    def _rota(self, count: int) -> range:
        """The values that a fit of so many results reads. It moves on by two with each fit."""
        first = int(min(count, 2 * np.log(count) / np.log(self.growth))) % _ROTATION
        return range(first, VALUES, _ROTATION)

    def _errands(self, index: int, turn: Turn) -> Iterator[Errand]:
        indices, rng = _indices(self._rough), turn.rng
        interest = np.interp(np.abs(indices), _OF_INTEREST, [1.0, 0.02])
        doubts = interest * np.minimum([index_doubt(f, noise=False) for f in self._rough], 0.5)
        precise = np.interp(np.log(np.sqrt(np.mean(doubts**2))), np.log(_PRECISE), [1.0, 0.0])
        if self._has_band and is_due(index, _FOR_THE_BAND * max(precise, 0.85 * turn.goal.narrow)):
            widths = np.array([index_of(low) - index_of(high) for low, high in self.band()])
            odds = np.log((interest * np.minimum(widths, 3.0)).clip(1e-9)) * 16
            for place in np.argsort(-odds - rng.gumbel(size=VALUES))[:3]:
                yield Errand(bound, self._sections[place])
        places = np.array(self._rota(turn.outlook.surfaces[0].seen))
        odds = doubts[places] ** 2

        def errand(rule: Rule) -> Errand:
            return Errand(rule, self._sections[rng.choice(places, p=odds / odds.sum())])

        yield from self._learning(index, turn, errand)


def _indices(forecasts: Sequence[Forecast]) -> Floats:
    return np.array([index_of(forecast.probability) for forecast in forecasts])


def _steady(estimates: Sequence[Estimate], trend: int) -> list[Estimate]:
    """The band may have moved some of them out of order."""
    found, least = [], 0.0
    for each in estimates[::trend]:
        if each.value is not None and each.interval:
            least = max(least, each.value)
            each = replace(
                each, value=least, interval=(each.interval[0], max(each.interval[1], least))
            )
        found.append(each)
    return found[::trend]
