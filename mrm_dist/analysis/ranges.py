"""A what-if over ranges of assumptions: bounds that hold throughout, and the extreme estimates."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from itertools import product
from typing import Any

import numpy as np

from mrm_dist.analysis.changes import addressed, changed_problem
from mrm_dist.analysis.envelope import Envelope, distance, nodes, widened
from mrm_dist.analysis.quantiles import bounds_at_share, share_of
from mrm_dist.analysis.results import StudyResults
from mrm_dist.analysis.whatif import Extreme, WhatIf, what_if
from mrm_dist.errors import InputError
from mrm_dist.method.arrays import Floats
from mrm_dist.method.level.bounds import OPEN_ENDED
from mrm_dist.method.order import Cell
from mrm_dist.method.system import Bounds
from mrm_dist.problem.cube import Cube
from mrm_dist.problem.dependence import correlation_matrix
from mrm_dist.problem.model import Problem
from mrm_dist.problem.terms import as_number
from mrm_dist.text import shown

Point = tuple[float, ...]  # a value in each range
Piece = tuple[tuple[int, int], ...]  # of the box: its first and last node along each range

_SWEEPS, _SPLITS = 2, 64
_CLOSE = 0.02  # A bound this near one that holds at a single point is not worth refining.
_MOST_JOINING = 8  # ranges that move the copula, each of which doubles the work
VARIES = "it varies over the ranges"
_REORDERED = "the inputs that depend on others do not follow them one way throughout the ranges"


class Ranges:
    """The box of assumptions in which each key of `ranges` lies between its two ends."""

    def __init__(
        self,
        study: StudyResults,
        changes: Mapping[str, Any],
        threshold: float | None,
        ranges: Mapping[str, Any],
    ) -> None:
        self._study, self._changes, self._threshold = study, changes, threshold
        self._ends = _checked(ranges, changes)
        self._places = [_place(study.cube.problem, key) for key in self._ends]
        if len(set(self._places)) < len(self._places):
            raise InputError("two ranges are of the same thing; keep one")
        self._middle = tuple(low / 2 + high / 2 for low, high in self._ends.values())
        self._problem_at, self._at = cache(self._problem), cache(self._what_if)
        self._cube = cube = Cube(self._problem_at(self._middle))
        self._nodes = [*map(nodes, self._ends.values())]
        self._envelopes: dict[int, tuple[list[int], Envelope]] = {}
        for axis, name in enumerate(cube.problem.names):
            if keys := [k for k, place in enumerate(self._places) if place[0] == name]:
                own = {self._places[k][1]: [*self._ends.values()][k] for k in keys}
                values, flipped = study.inputs[:, axis], cube.signs[axis] < 0
                found = Envelope(cube.problem, name, own, values, flipped)
                self._envelopes[axis] = keys, found
                for key, places in zip(keys, found.nodes, strict=True):
                    self._nodes[key] = places
        self._whole = tuple((0, len(places) - 1) for places in self._nodes)
        self._copula(self._whole)  # It is refused now if some corner has none.

    def what_if(self) -> WhatIf:
        middle = self._at(self._middle)
        names: list[str | None] = [None, *middle.outputs]
        extremes = [[self._extreme(name, way) for way in (-1, 1)] for name in names]
        seen = [
            [_of(self._at(at), name) for at in own]
            for name, own in zip(names, extremes, strict=True)
        ]
        system, *outputs = map(self._answer, extremes, seen, self._bounds(seen))
        return replace(system, outputs=dict(zip(middle.outputs, outputs, strict=True)))

    def quantile(self, level: float) -> Bounds:
        share = share_of(self._cube, level)
        if self._reordering:
            raise InputError(f"the output's quantiles have no bounds: {self._reordering}")
        return self.at_share(share)

    def _problem(self, at: Point) -> Problem:
        return changed_problem(self._study.cube.problem, self._changed(at), self._threshold)

    def _what_if(self, at: Point) -> WhatIf:
        return what_if(self._study, self._changed(at), self._threshold)

    def _changed(self, at: Point) -> dict[str, Any]:
        return {**self._changes, **dict(zip(self._ends, at, strict=True))}

    def _extreme(self, name: str | None, way: int) -> Point:
        """Where p is least or greatest, by trying the ends and the middle of each range in turn."""
        best = self._middle
        for _, (key, ends) in product(range(_SWEEPS), enumerate(self._ends.values())):
            points = [
                (*best[:key], x, *best[key + 1 :]) for x in (best[key], *ends, self._middle[key])
            ]
            seen = [_of(self._at(at), name) for at in points]
            heights = [own.estimate for own in seen if own.estimate is not None]
            if len(heights) < len(seen):
                heights = [own.lower + own.upper for own in seen]
            best = points[np.argmax(way * np.array(heights))]
        return best

    def _answer(self, points: Sequence[Point], seen: Sequence[WhatIf], bounds: Bounds) -> WhatIf:
        lacking = seen[0].no_bounds or seen[1].no_bounds or self._reordering
        least, greatest = (
            Extreme(dict(zip(self._ends, at, strict=True)), own.estimate, own.interval, own.reason)
            for at, own in zip(points, seen, strict=True)
        )
        lower, upper = (0.0, 1.0) if lacking else bounds
        guaranteed = not lacking and all(own.guaranteed for own in seen)
        found = WhatIf(lower, upper, guaranteed, reason=VARIES, no_bounds=lacking)
        return replace(found, least=least, greatest=greatest)

    def _bounds(self, seen: Sequence[Sequence[WhatIf]]) -> list[Bounds]:
        """The piece that sets a bound is halved, until that is nearly the bound of one point."""
        pieces = {self._whole: self._within(self._whole)}
        goals = np.array([[_goal(low, -1), _goal(high, 1)] for low, high in seen])
        for turn in range(_SPLITS):
            table = np.array([*pieces.values()])  # [piece, subject, end], with lower ends negated
            worst = [[*pieces][row] for row in table.argmax(axis=0)[table.max(axis=0) > goals]]
            if not (worst := [piece for piece in worst if any(j > i + 1 for i, j in piece)]):
                break
            outer = pieces.pop(piece := worst[turn % len(worst)])
            pieces |= {half: np.minimum(self._within(half), outer) for half in _halves(piece)}
        return [(0.0 - low, high) for low, high in np.max([*pieces.values()], axis=0).tolist()]

    def _within(self, piece: Piece) -> Floats:
        """Minus the lower bound, and the upper one: of the system, and of each output."""
        cube, reach = self._copula(piece)
        evidence = self._study.evidence_under(cube, cells=self._cells(piece))
        names = [output.name for output in cube.problem.outputs]
        bounds = [evidence.bounds, *map(evidence.bounds_of, names)]
        return np.array([(-low, high) for low, high in (widened(own, reach) for own in bounds)])

    def at_share(self, share: float) -> Bounds:
        """On the threshold that fails with this probability."""
        cube, reach = self._copula(self._whole)
        bounds = partial(bounds_at_share, self._study, cube, cells=self._cells(self._whole))
        shares = set(widened((share, share), reach))
        ends = [end for own in shares for end in (bounds(own) if 0 < own < 1 else OPEN_ENDED)]
        return min(ends), max(ends)

    def _cells(self, piece: Piece) -> Cell:
        """Of all the results. Their sides may have crossed, and then decide only what is beyond."""
        low, high = self._usual_cells.low.copy(), self._usual_cells.high.copy()
        for axis, (keys, envelope) in self._envelopes.items():
            low[:, axis], high[:, axis] = envelope.sides([piece[key] for key in keys])
            if self._cube.problem.names[axis] in self._parents:  # as in `StudyResults.placeable`
                low[~envelope.held, axis], high[~envelope.held, axis] = 1.0, 0.0
        return Cell(low, high)

    @cached_property
    def _usual_cells(self) -> Cell:
        return self._cube.locate(self._study.inputs)

    @cached_property
    def _parents(self) -> set[str]:
        return {name for item in self._cube.problem.inputs for name in item.given}

    @cached_property
    def _reordering(self) -> str | None:
        """Why there are no bounds, if a parent's ranges make its children move another way."""

        def orders(cube: Cube) -> list[list[int]]:
            return [limit.order.directions.tolist() for limit in cube.event(0.0).limits]

        keys = [key for key, place in enumerate(self._places) if place[0] in self._parents]
        corners = self._corners(self._whole, keys) if keys else []
        moved = any(orders(Cube(self._problem_at(at))) != orders(self._cube) for at in corners)
        return _REORDERED if moved else None

    def _copula(self, piece: Piece) -> tuple[Cube, float]:
        """A cube with the correlations at the piece's middle, and how far the others are from it.

        Those of the scores move with the inputs' shapes where a coefficient is of their values or
        of tied ranks. That is smooth but may turn, so twice the corners' distance is allowed.
        """
        problem = self._cube.problem
        tied = {
            item.name for item in problem.inputs if not item.given and item._marginal({}).discrete
        }
        pairs = [*problem.pearson, *(pair for pair in problem.spearman if tied & {*pair})]
        shapes = [k for k, (name, _) in enumerate(self._places) if any(name in p for p in pairs)]
        keys = [*shapes, *(key for key, (name, _) in enumerate(self._places) if not name)]
        if not keys:
            return self._cube, 0.0
        if len(keys) > _MOST_JOINING:
            raise InputError(
                f"{len(keys)} ranges move the correlations, and at most {_MOST_JOINING} can. A "
                "pearson coefficient moves with its inputs' distributions; rho does not"
            )
        corners = self._corners(piece, keys)
        central = self._problem_at(tuple(np.mean(corners, axis=0).tolist()))
        middle, *others = (
            correlation_matrix(problem.names, each.correlation)
            for each in [central, *map(self._problem_at, corners)]
        )
        return self._cube.joined(middle), distance(middle, others) * (2 if shapes else 1)

    def _corners(self, piece: Piece, keys: Sequence[int]) -> list[Point]:
        """Along these ranges, with the others at their middles."""
        ends = (self._nodes[key][[*span]].tolist() for key, span in enumerate(piece))
        return [*product(*(own if k in keys else [self._middle[k]] for k, own in enumerate(ends)))]


def _of(found: WhatIf, name: str | None) -> WhatIf:
    return found if name is None else found.outputs[name]


def _goal(seen: WhatIf, way: int) -> float:
    """A bound that is good enough, given those at one point. Wide ones are not worth the time."""
    if not seen.lower:
        return math.inf
    slack = (1 + _CLOSE) * math.pow(seen.upper / seen.lower, 0.1)
    return seen.upper * slack if way > 0 else -seen.lower / slack


def _halves(piece: Piece) -> list[Piece]:
    key = int(np.argmax([last - first for first, last in piece]))
    first, last = piece[key]
    middle = (first + last) // 2
    return [(*piece[:key], span, *piece[key + 1 :]) for span in ((first, middle), (middle, last))]


def _checked(ranges: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Bounds]:
    if not isinstance(ranges, Mapping):
        raise InputError(f'the ranges must be like {{"S.scale": (0.9, 1.1)}}, got {ranges!r}')
    found = {}
    for key, ends in ranges.items():
        try:
            low, high = map(as_number, [] if isinstance(ends, str) else ends)
        except (TypeError, ValueError):
            raise InputError(f"the range of {key} must be two numbers, got {shown(ends)}") from None
        if not (low < high and math.isfinite(high - low)):
            raise InputError(
                f"the range of {key} must be finite, low end first; got {low:g} to {high:g}"
            )
        if key in changes:
            raise InputError(f"{key} has both a value and a range; keep one")
        found[str(key)] = low, high
    return found


def _place(problem: Problem, key: str) -> tuple[str, Any]:
    """An input's name and its parameter; or no name, and a pair of inputs."""
    name, field = addressed(problem, key)
    if name and (name not in problem.names or field in ("distribution", "truncate")):
        raise InputError(
            f"{key} can have no range, which is for a distribution's parameter or a correlation; "
            "ask for each value in turn"
        )
    return name, field
