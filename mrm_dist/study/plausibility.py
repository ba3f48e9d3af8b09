"""Signs in the results that the failure event is not the one that was meant."""

import math

import numpy as np

from mrm_dist.method.arrays import Floats, Ints
from mrm_dist.method.event import Limit
from mrm_dist.method.evidence import Evidence
from mrm_dist.method.limit_evidence import LimitEvidence
from mrm_dist.method.measure import to_scores
from mrm_dist.method.pile_up import PileUp, pile_up
from mrm_dist.problem.cube import Cube
from mrm_dist.problem.model import Problem
from mrm_dist.store.records import Step
from mrm_dist.study import doubts
from mrm_dist.study.advice import tolerance_key

_PATIENCE = 40  # results of one outcome, and two for each input, while the study goes on


def pile_ups(cube: Cube, evidence: Evidence) -> list[PileUp]:
    """The certain ones first. No solver stops at a threshold that the study chose itself."""
    found = filter(None, map(_pile_up, evidence.limits if cube.declared else []))
    return sorted(found, key=lambda pile: not pile.certain)


def _pile_up(own: LimitEvidence) -> PileUp | None:
    def scores_of(rows: Ints) -> Floats:
        return np.where(own.own.ordered, to_scores(own.cells[rows].mean(axis=1)), np.nan)

    discrete = bool((own.cells[:1, 0] < own.cells[:1, 1]).all())
    return pile_up(own.limit, own.margins, scores_of, discrete=discrete)


def why_none(piles: list[PileUp], output: str | None = None) -> str | None:
    """Why there are neither bounds nor an estimate, for the system or for one output."""
    pile = next((pile for pile in piles if output in (None, pile.limit.output)), None)
    if pile is None:
        return None
    return doubts.PILED_UP if pile.certain else doubts.AT_THRESHOLD


def pile_advice(problem: Problem, pile: PileUp) -> str:
    limit, named = pile.limit, bool(problem.outputs)
    unit = 10.0 ** math.floor(math.log10(pile.clearance))
    moved = limit.threshold + limit.side * math.ceil(pile.clearance / unit) * unit
    change = f"set {'.'.join(limit_key(problem, limit))} = {moved:.15g}"
    if pile.scatter > 1e-10 * abs(limit.threshold):  # The guard would see a contradiction in that.
        change += f" and {tolerance_key(problem, limit.output)} = {unit / 2:.1g}"
    return (
        f"Results of {limit.output if named else 'the simulator'} lie at the threshold, "
        f"{limit.threshold:.15g}, to within rounding, and some of them count as safe. That happens "
        "when a solver stops there or clips its output, and then they are failures. Either "
        f"{change}, so that they all fail, or let the solver go on past the threshold."
    )


def limit_key(problem: Problem, limit: Limit) -> list[str]:
    """The parts of its key in a study file."""
    if not problem.outputs:
        return ["failure", "threshold"]
    return ["outputs", limit.output, "fails_below" if limit.side > 0 else "fails_above"]


def backwards(problem: Problem, evidence: Evidence, step: Step, ended: bool) -> str | None:
    """A warning if no call has changed the outcome, or if the medians fail."""
    fails, medians = evidence.fails, np.full(evidence.dimension, 0.5)
    enough = doubts.FEWEST_ALIKE if ended else _PATIENCE + 2 * evidence.dimension
    alike = len(fails) >= enough and fails.all() == fails.any()
    outcomes = [limit.outcome(medians) for limit in evidence.limits]
    likely = evidence.event.outcome(outcomes) or max(step.lower, step.interval_low or 0) > 0.5
    if not (alike or likely):
        return None
    failing = [x.output for x, one in zip(evidence.event.limits, outcomes, strict=True) if one]
    outputs = list(dict.fromkeys(failing or evidence.event.outputs)) if problem.outputs else []
    first = evidence.limits[0]
    margins = first.margins[~np.isnan(first.margins)]
    values = np.unique(first.limit.threshold + first.limit.side * margins).tolist()
    if likely:
        return doubts.medians_fail(outputs, problem.when, values)
    return doubts.one_outcome(bool(fails[0]), outputs, problem.when, values)
