"""The cheapest design, by a smooth model of how each reliability index moves with the parameters.

Lines cross each limit in one section. In another, each crossing has moved by the change in its
margin over its slope, and a mode's index by the mean of that. The model is exact in its value and
its gradient where it was made, so making it again at its own optimum converges to the true one.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_ndtr, logsumexp, ndtri_exp
from scipy.stats import qmc

from mrm_dist.method.arrays import Floats
from mrm_dist.method.event import Event
from mrm_dist.method.guided.estimate.cloud import sheaves_of
from mrm_dist.method.guided.estimate.lines import Lines
from mrm_dist.method.guided.estimate.target import Target
from mrm_dist.method.guided.surrogates.surface import Surface
from mrm_dist.parametric.section import Section, Whole
from mrm_dist.parametric.strategy import index_of
from mrm_dist.problem.covering import EDGE

_LINES = 48
_FURTHEST = 30.0  # an index
_MOST_OFFSET = 1.0  # by which an integral may correct the model's index
_STARTS = 16
_STEP = 1e-4  # of a finite difference, as a share of a range
_INSIDE = 1e-8  # of a constraint, so that the optimiser's own error stays within it
_DIGITS = 4  # of a design, after the first


class DesignSpace:
    """A design is a place in the unit cube, evenly in the parameters' scores."""

    def __init__(self, whole: Whole) -> None:
        assert whole.problem._brief is not None
        self.brief, self._parameters = whole.problem._brief, whole.problem.parameters
        self.size = len(self._parameters)

    def values(self, place: Floats) -> dict[str, float]:
        pairs = zip(self._parameters, (2 * place - 1) * EDGE, strict=True)
        return {each.name: each._covering.value(score) for each, score in pairs}

    def place(self, values: Mapping[str, float]) -> Floats:
        scores = [each._covering.scores(values[each.name]) for each in self._parameters]
        return np.asarray(np.clip((1 + np.array(scores) / EDGE) / 2, 0.0, 1.0))

    def rounded(self, place: Floats) -> dict[str, float]:
        """To few digits, so that the design that is shown is the very one that was assessed."""
        exact = self.values(place)
        for digits in range(_DIGITS, 10):
            found = {}
            for each in self._parameters:
                (low, high), value = each.range, exact[each.name]
                unit = np.clip(abs(value), (high - low) / 1000, high - low)
                value = round(value, digits - int(np.floor(np.log10(unit))))
                found[each.name] = min(max(value, low), high)
            if self.brief.slack(found) >= 0:
                return found
        return exact


@dataclass(frozen=True)
class _Modes:
    """Of one limit."""

    surface: Surface  # the study's own
    points: Floats  # where the lines cross it, in the section's scores
    pulls: Floats  # [mode, line]: the rise of the index with the margin there
    starts: Floats  # each mode's index, less what the margins give it

    @classmethod
    def of(
        cls, target: Target, surface: Surface, section: Section, rng: np.random.Generator
    ) -> "_Modes":
        lines = Lines.of(sheaves_of(target), _LINES, rng)
        side, scores = target.side, target.measure.scores

        def margins(steps: Floats) -> Floats:
            return _margins(surface, section, scores(lines.at(steps)))

        roots = target.crossings(lines)[0].clip(-7.0, 7.0)
        left, falls = margins(roots), side * (margins(roots - 0.25) - margins(roots + 0.25)) * 2
        falls = np.maximum(falls, 0.1 * np.abs(falls).mean() + 1e-3)
        steps = np.maximum(roots + side * left / falls, lines.entries).clip(-_FURTHEST, _FURTHEST)
        # Where the medians fail, safety needs all the modes at once, so they count as one.
        modes = lines.sheaves * (side > 0)
        logs = np.where(np.unique(modes)[:, None] == modes, np.log(lines.weights + 1e-300), -np.inf)
        indices = -side * ndtri_exp(logsumexp(logs + log_ndtr(-steps), axis=1).clip(max=-1e-3))
        fluxes = logs - steps**2 / 2 - 50.0 * (steps == lines.entries)
        pulls = np.exp(fluxes - logsumexp(fluxes, axis=1)[:, None]) / falls
        return cls(surface, scores(lines.at(roots)), pulls, indices - pulls @ left)

    def index(self, section: Section) -> float:
        return _any_of(self.starts + self.pulls @ _margins(self.surface, section, self.points))


class Model:
    def __init__(
        self,
        whole: Whole,
        surfaces: Sequence[Surface],
        section: Section,
        target: Target,
        known: Mapping[str, float],
    ) -> None:
        """`known` has the index of each target there, by an integral."""
        self._whole, self._space, rng = whole, DesignSpace(whole), np.random.default_rng(0)
        self._targets, self._event = self._space.brief.targets, target.event
        self._limits = [
            _Modes.of(
                Target(Event([x], [[x.output]]), target.measure, [own]), surface, section, rng
            )
            for x, own, surface in zip(target.event.limits, target.surfaces, surfaces, strict=True)
        ]
        self._at = lru_cache(maxsize=256)(self._indices)
        self._origin = self._space.place(section.values)
        offsets = np.array([known[name] for name in self._targets]) - self._at(*self._origin)
        required = [*map(index_of, self._targets.values())]
        self._offsets = offsets.clip(-_MOST_OFFSET, _MOST_OFFSET) - required

    def spare(self, place: Floats) -> Floats:
        """By how much each index exceeds its target."""
        return np.asarray(self._at(*place.tolist()) + self._offsets)

    def cheapest(self, margins: Floats | float, reach: float = 1.0) -> Floats:
        """With so much to spare, or else as near that as can be. A full `reach` tries afar too."""
        size, brief, values = self._space.size, self._space.brief, self._space.values
        box = np.transpose([self._origin - reach, self._origin + reach]).clip(0.0, 1.0).tolist()

        def cost(place: Floats) -> float:
            return brief.cost(values(place)) / brief.cost.scale

        def slacks(place: Floats) -> Floats:
            return np.array(
                [each(values(place)) / each.scale - _INSIDE for each in brief.constraints]
            )

        def merit(place: Floats) -> tuple[float, ...]:
            faults = 1e3 * slacks(place).min(initial=0.0), (self.spare(place) - margins).min()
            return *(max(-fault, 1e-3) for fault in faults), cost(place)

        def search(start: Floats) -> Floats:
            """The last variable is a shortfall, which costs so much that it is a last resort."""

            def penalised(x: Floats) -> float:
                return cost(x[:-1]) + 5 * float(x[-1])

            def limits(x: Floats) -> Floats:
                return np.append((self.spare(x[:-1]) - margins + x[-1]) / 10, slacks(x[:-1]))

            kept: Any = {"type": "ineq", "fun": limits}
            end = minimize(
                penalised,
                np.append(start, max((margins - self.spare(start)).max(), 0.0)),
                method="SLSQP",
                bounds=[*box, (0.0, None)],
                constraints=kept,
                options={"maxiter": 25, "ftol": 1e-6, "eps": _STEP},
            )
            return np.asarray(np.nan_to_num(end.x[:-1]).clip(0.0, 1.0))

        found = [search(self._origin), self._origin]
        if reach >= 1:
            found.append(search(min(qmc.Sobol(size, rng=0).random(_STARTS), key=merit)))
        return min(found, key=merit)

    def _indices(self, *place: float) -> Floats:
        """Limits are joined as if they were independent. The offsets mend that."""
        section = Section(self._whole, self._space.values(np.array(place)), rough=True)
        limits = np.array([modes.index(section) for modes in self._limits])
        found = {name: _any_of(limits[own]) for name, own in self._event.outputs.items()}
        sets = [
            -_any_of(-np.array([found[name] for name in names])) for names in self._event.cut_sets
        ]
        found[""] = _any_of(np.array(sets))
        return np.array([found[name] for name in self._targets])


def _margins(surface: Surface, section: Section, scores: Floats) -> Floats:
    return surface.mean(surface.own.scores(section.lifted(scores)))


def _any_of(indices: Floats) -> float:
    """The index of the union of independent events."""
    if len(indices) == 1 or indices.min() > _FURTHEST:
        return float(indices.min())
    return float(ndtri_exp(log_ndtr(indices).sum()))
