"""The guided strategy, with each of its points chosen in a section."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from mrm_dist.method.arrays import Floats
from mrm_dist.method.diagonal import bisection_is_all
from mrm_dist.method.evidence import Evidence
from mrm_dist.method.guided import Guided
from mrm_dist.method.guided.estimate import average
from mrm_dist.method.guided.estimate.cloud import Cloud
from mrm_dist.method.guided.estimate.forecast import Forecast
from mrm_dist.method.guided.estimate.target import Target
from mrm_dist.method.guided.outlook import Outlook
from mrm_dist.method.guided.rules.draw import draw
from mrm_dist.method.guided.rules.learn import learn, learn_roughly
from mrm_dist.method.guided.rules.shares import is_due
from mrm_dist.method.guided.rules.turn import Rule, Turn
from mrm_dist.method.guided.rules.venture import unmet, venture
from mrm_dist.method.guided.surrogates.surface import Surface
from mrm_dist.method.measure import to_ranks, to_scores
from mrm_dist.method.order import PointSet
from mrm_dist.method.proposal import Estimate, Proposal
from mrm_dist.method.strategy import Goal
from mrm_dist.parametric.section import Section, Whole

ROUGH, FINE = 96, 1024  # lines: to choose calls by, and for the answer
_NOISY = 0.04  # in the index: an integral that is worth more lines
_OUT_OF_SIGHT = 1e-12
_LEAST_NOISE = 4e-4
_UNCHECKED = 1.3  # times a forecast's doubt: a section has few calls of its own, and no draws
_MOST_DISCOUNT = 6.0  # of log p. A section far from the calls has much doubt, and no draws.
_VENTURES, _FOR_MODES = 0.06, 0.3  # shares of the calls that learn


@dataclass(frozen=True)
class Errand:
    """A rule, and where it is to look for a point."""

    rule: Rule
    section: Section
    output: str = ""  # whose own failure it serves, unless that is the system's
    goal: Goal = field(default_factory=Goal)


class InSections(Guided, ABC):
    """The opening and the fits are the whole cube's, whose probabilities mean nothing."""

    def __init__(self, evidence: Evidence, seed: int, eager: bool, whole: Whole) -> None:
        super().__init__(evidence, seed, eager)
        self._whole = whole
        self._outlooks: dict[tuple[object, ...], Outlook] = {}  # of the latest fit

    @property
    def evidence(self) -> Evidence:
        """That of the section which the estimate is of, if there is just one."""
        return self._blank

    @abstractmethod
    def _look(self, surfaces: Sequence[Surface], final: bool, news: bool) -> None:
        """Read a new fit. Unless it is `news`, the figures in hand are later than its own."""

    @abstractmethod
    def _errands(self, index: int, turn: Turn) -> Iterator[Errand]:
        """Those that point number `index` is offered to, in order."""

    @cached_property
    def _blank(self) -> Evidence:
        return Evidence(self._whole.event, self._whole.measure, bounded=False, nodes=64)

    def _none(self) -> Estimate:
        count = len(self._evidence)
        return Estimate(reason=self._too_little(count) if count else None)

    def _can_fit(self) -> bool:
        """A lone input is bisected, but even so a surrogate is what spans the sections."""
        fails = self._evidence.fails
        return (
            0 < fails.sum() < len(fails) if bisection_is_all(self._evidence) else super()._can_fit()
        )

    def _foresee(
        self, system: Target, count: int, final: bool, rng: np.random.Generator
    ) -> Outlook:
        news = (count, final) >= self._forecasts[:2]
        self._look(system.surfaces, final, news)
        if news:
            self._forecasts = count, final, []
        return _Surfaces([], [], system.surfaces)

    def _outlook(self, section: Section, surfaces: Sequence[Surface], output: str = "") -> Outlook:
        """A rough one. It is the same whenever it is asked for, so a resume changes no choice."""
        count = surfaces[0].seen
        key = count, output, *section.values.values()
        if (found := self._outlooks.get(key)) is None:
            found = outlook_of(section.target(surfaces), output, ROUGH, [self._seed, count])
            self._outlooks = {k: v for k, v in self._outlooks.items() if k[0] == count} | {
                key: found
            }
        return found

    def _learning(
        self, index: int, turn: Turn, errand: Callable[[Rule], Errand]
    ) -> Iterator[Errand]:
        faceted = any(surface.faceted for surface in turn.outlook.surfaces)
        if is_due(index, _FOR_MODES if faceted else _VENTURES, 2):
            yield errand(venture)
        yield from map(errand, (learn, learn, learn_roughly, draw))

    def _offers(self, index: int, turn: Turn) -> Iterator[Proposal | None]:
        return (self._run(errand, turn) for errand in self._errands(index, turn))

    def _run(self, errand: Errand, turn: Turn) -> Proposal | None:
        """Calls under way elsewhere count as if they were in the section, unless they are far."""
        section, evidence = errand.section, errand.section.evidence
        evidence.unknown = PointSet(evidence.event.order)
        for row, position in enumerate(section.projected(turn.evidence.unknown.positions)):
            evidence.unknown.add(row, position)
        running = section.projected(self._near(section, turn.running))
        outlook = self._outlook(section, turn.outlook.surfaces, errand.output)
        if (found := errand.rule(Turn(evidence, outlook, errand.goal, running, turn.rng))) is None:
            return None
        return turn.probe(to_ranks(section.lifted(to_scores(found.ranks[None]))))

    def _near(self, section: Section, ranks: Floats) -> Floats:
        first = self._whole.inputs
        apart = to_scores(ranks) - section.lifted(np.zeros((1, first)))
        return np.asarray(ranks[np.abs(apart[:, first:]).max(axis=1, initial=0.0) < 1.0])


@dataclass(frozen=True)
class _Surfaces(Outlook):
    surfaces: Sequence[Surface] = ()


def outlook_of(system: Target, output: str, lines: int, seed: Sequence[int]) -> Outlook:
    """Of the system alone, or of one output."""
    rng = np.random.default_rng(seed)
    cloud = Cloud.of(system.of(output) if output else system, lines, rng)
    forecast = Forecast.of(cloud, rng, most=_MOST_DISCOUNT)
    if lines >= FINE and index_doubt(replace(forecast, doubt=forecast.noise)) > _NOISY:
        cloud = Cloud.of(cloud.target, 4 * lines, rng)
        forecast = Forecast.of(cloud, rng, most=_MOST_DISCOUNT)
    # The noise is judged from few blocks of lines, and every section of a curve shares its luck.
    more = np.hypot(forecast.noise, _LEAST_NOISE * (1 + abs(index_of(forecast.probability))))
    doubt, noise = np.hypot([forecast.doubt, forecast.noise], more).tolist()
    forecast = replace(forecast, doubt=doubt, noise=noise)
    outlook = Outlook([cloud], [forecast])
    return replace(outlook, forecasts=[replace(forecast, unmet=unmet(outlook, rng))])


def estimate_from(forecast: Forecast | None) -> Estimate:
    """Further out than any call goes, all that can be said is that p is all but 0 or 1."""
    found = average.combined(forecast and replace(forecast, doubt=_UNCHECKED * forecast.doubt))
    if forecast is None or found.interval is None:
        return found
    low, high = found.interval
    if forecast.probability < _OUT_OF_SIGHT:
        low, high = 0.0, max(high, _OUT_OF_SIGHT)
    elif forecast.probability > 1 - _OUT_OF_SIGHT:
        low, high = min(low, 1 - _OUT_OF_SIGHT), 1.0
    return replace(found, interval=(low, high))


def index_of(p: float) -> float:
    return float(-ndtri(np.clip(p, 1e-300, 1 - 1e-16)))


def index_doubt(forecast: Forecast, *, noise: bool = True) -> float:
    """The standard deviation of its reliability index. Without `noise`, what calls could lessen."""
    p = forecast.probability
    doubt = max(forecast.doubt**2 - (0 if noise else forecast.noise**2), 1e-12) ** 0.5
    return float(doubt * p * (1 - p) * np.exp(index_of(p) ** 2 / 2) * np.sqrt(2 * np.pi))
