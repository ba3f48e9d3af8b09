"""How the rules share the calls."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from mrm_dist.method.guided.rules.bound import has_bounds
from mrm_dist.method.guided.rules.cover import cover
from mrm_dist.method.guided.rules.draw import draw
from mrm_dist.method.guided.rules.learn import learn, learn_roughly
from mrm_dist.method.guided.rules.turn import Rule, Turn
from mrm_dist.method.guided.rules.venture import LITTLE, MUCH, venture
from mrm_dist.method.guided.surrogates.sample import MOST_ROWS

_STRIDES = np.sqrt([2, 13, 3, 5, 7, 19, 11, 17]) % 1  # Their multiples fill [0, 1) evenly.
_PRECISE = 0.001, 0.01  # Between these doubts of p, learning gives way to the other rules.
_NEAR = 10.0  # times p: the width from which bounds are of some use
_VENTURES, _FEW_VENTURES, _FOR_MODES = 0.25, 0.1, 0.5
_KNOWN = 0.2  # the doubt of p below which a further mode would matter. Beside two, one is likely.
_BOUNDS_ASKED, _BOUNDS_NEAR, _BOUNDS_FAR = 0.85, 0.75, 0.4
_IN_REACH, _SEEKING = 1e-10, 12  # a probability of failure; and calls
_DRAWS = 0.8
_MOST_HELD = 32  # draws. Each stands in the way of the other rules' points.


def due_rules(index: int, turn: Turn, bounding: Rule) -> list[Rule]:
    """Those that point number `index` is offered to, in order."""
    shares = enumerate(_shares(turn, bounding))
    return [rule for place, (rule, share) in shares if is_due(index, share, place)]


def is_due(index: int, share: float, place: int = 0) -> bool:
    """For so large a share of the points, whatever is decided at the other places."""
    return bool(index * _STRIDES[place] % 1 < share)


def _shares(turn: Turn, bounding: Rule) -> Iterator[tuple[Rule, float]]:
    """Each rule, with the share that it takes of the calls that reach it."""
    evidence, goal, outlook = turn.evidence, turn.goal, turn.outlook
    forecast, (lower, upper) = outlook.forecasts[0], evidence.bounds
    doubt = max(forecast.doubt - forecast.noise, 1e-9)
    # Each is from 0 to 1: how little is left to learn, and how near the surrogates are to full.
    precise = float(np.interp(np.log(doubt), np.log(_PRECISE), [1.0, 0.0]))
    full = min((len(evidence) - evidence.imported) / MOST_ROWS, 1.0)
    for_modes = _FOR_MODES * any(surface.faceted for surface in outlook.surfaces)
    asked = goal.narrow or goal.decide is not None

    ventures = _VENTURES * (1.0 if goal.decide or goal.stream else precise)
    ripe, several = min(3 * full, 1), any(len(s.design_points) > 1 for s in outlook.surfaces)
    yield venture, turn.care * max(for_modes, ventures, _FEW_VENTURES * ripe)
    yield partial(venture, least=MUCH), turn.care * _VENTURES * max(doubt < _KNOWN, ripe * several)

    near = upper - lower < _NEAR * forecast.probability
    unasked = _BOUNDS_NEAR * max(precise, 0.2) if near else _BOUNDS_FAR * precise
    # Calls for the bounds may all be safe, and there is no estimate until one has failed.
    early = len(evidence) - evidence.imported < 3 * evidence.dimension + _SEEKING
    blind = early and not evidence.fails.any() and forecast.probability > _IN_REACH
    for_bounds = 0.0 if blind else _BOUNDS_ASKED if asked else unasked
    yield cover, for_bounds if goal.stream else 0.0
    yield bounding, for_bounds if has_bounds(evidence) else 0.0

    # With noise, draws teach as much as any call, and do not rest on what shape it has.
    draws = 1.0 if outlook.clouds[0].target.noisy else max(for_modes, _DRAWS * full**3)
    met = evidence.fails.any() != evidence.fails.all()  # Else draws could miss most of p unawares.
    yield draw, draws * (met and may_draw(turn))
    yield partial(venture, least=LITTLE), turn.care * _FOR_MODES * precise
    yield learn, turn.care
    yield learn_roughly, 1.0


def may_draw(turn: Turn) -> bool:
    """A draw may have to wait for running calls. In the last rounds, that would idle workers."""
    evidence, running = turn.evidence, len(turn.running)
    left = (turn.goal.budget or np.inf) + evidence.imported - len(evidence) - len(evidence.pending)
    return not running or (left >= 2 * running and len(evidence.pending) - running <= _MOST_HELD)
