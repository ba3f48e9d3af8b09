"""Moving a study to another threshold. Every result is kept, and judged again."""

from dataclasses import replace
from typing import Any

import numpy as np

from mrm_dist.method.guided.surrogates.recipe import Recipe, Recipes
from mrm_dist.method.guided.surrogates.tuning import Tuning
from mrm_dist.problem.model import Problem
from mrm_dist.store.records import OPEN, Record
from mrm_dist.study.checks import CHECKS
from mrm_dist.study.inference import outcome_of
from mrm_dist.study.table import PointTable


def rejudge(table: PointTable, problem: Problem, rise: float) -> None:
    """`problem` has the new threshold, where the old margin was `rise`.

    A draw's term is about the old threshold, so it leaves the estimate.
    """
    fit = latest_fit(table)
    for record in list(table.records.values()):
        if (new := _rejudged(record, problem)) != record:
            table.put(new)
    others = {"imported", *CHECKS} - {"flank"}  # No strategy chose these, so they carry no fit.
    chosen = (r for r in reversed(table.records.values()) if r.kind not in others)
    if fit.limits and (last := next((r for r in chosen if r.state != "dropped"), None)):
        table.change(last.id, memo=moved_fit(fit, rise))


def latest_fit(table: PointTable) -> Recipes:
    return Recipes.latest(r.memo for r in reversed(table.records.values()) if r.state != "dropped")


def moved_fit(fit: Recipes, rise: float) -> dict[str, Any]:
    """One that is due for a full refit, which starts from the modes that it has found."""

    def moved(recipe: Recipe) -> Recipe:
        members = [replace(member, planes=member.planes.copy()) for member in recipe.members]
        for member in members:
            member.planes[:, 0] -= rise * member.planes[:, -1]
        tuning = recipe.tuning and _moved_tuning(recipe.tuning, rise)
        return replace(recipe, tuned=0, tuning=tuning, members=members)

    return Recipes(1, [*map(moved, fit.limits)]).to_memo()


def _moved_tuning(tuning: Tuning, rise: float) -> Tuning:
    """A formula has a linear warp, and its first coefficient is a constant."""
    if tuning.warp is None:
        return tuning
    if tuning.formula is None:
        return replace(tuning, warp=replace(tuning.warp, centre=tuning.warp.centre - rise))
    coefficients = tuning.formula.coefficients.copy()
    coefficients[0] -= tuning.warp(np.array(rise))
    return replace(tuning, formula=replace(tuning.formula, coefficients=coefficients))


def _rejudged(record: Record, problem: Problem) -> Record:
    if record.kind == "draw":
        record = replace(record, kind="carried", terms=None)
    if record.has_result:
        own = outcome_of(problem.fails(record.values or {}))
        return record if record.assumed else replace(record, outcome=own)
    if record.call is not None:
        state = record.state if record.state in OPEN else "error"
        return replace(record, state=state, outcome="unknown", arrival=None)
    # One that has been started may yet bring a result, from a worker that outlived its run.
    wanted = record.state in OPEN and (record.started is not None or record.kind in CHECKS)
    return replace(record, state=record.state if wanted else "dropped", outcome=None, arrival=None)
