"""When the surrogate is refitted, on which results, and how a resumed study gets it back."""

from collections.abc import Mapping
from dataclasses import astuple, dataclass, replace
from typing import Any

import numpy as np

from mrm_dist.method.arrays import Bools, Floats, Ints
from mrm_dist.method.evidence import Evidence
from mrm_dist.method.guided.kernel import Kernel
from mrm_dist.method.guided.space import to_normal
from mrm_dist.method.guided.surrogate import Sample, Surrogate
from mrm_dist.method.guided.warp import Warp, best_warp, linear_warp

_MOST_ROWS = 300  # that a surrogate learns from, so that its cost stops growing
_REFIT_GROWTH = 1.06
_RETUNE_GROWTH = 1.3
_FRAME = 2
_FAVOUR = 0.05
_CLOSE_FIT = 0.01  # in standard deviations of the inputs; bare outcomes cannot do better


@dataclass(frozen=True)
class Results:
    """The first results of a study. Rows never change, so another thread may read these views."""

    positions: Floats
    corners: Floats
    margins: Floats
    fails: Bools

    @classmethod
    def first(cls, count: int, evidence: Evidence) -> "Results":
        rows = slice(count)
        return cls(
            evidence.positions[rows],
            evidence.corners[rows],
            evidence.margins[rows],
            evidence.fails[rows],
        )

    def __len__(self) -> int:
        return len(self.fails)


@dataclass(frozen=True)
class Recipe:
    """With the results, all that it takes to build the same surrogate again."""

    fitted: int  # results
    tuned: int = 0  # results when the kernel and the warp were chosen
    kernel: Kernel | None = None  # None: the fit failed
    warp: Warp | None = None  # None: learn from the outcomes alone

    @classmethod
    def from_memo(cls, memo: Mapping[str, Any]) -> "Recipe":
        if "kernel" not in memo:
            return cls(memo.get("fitted", 0))
        kernel = Kernel(np.array(memo["kernel"]), np.array(memo["frame"]))
        return cls(memo["fitted"], memo["tuned"], kernel, memo["warp"] and Warp(*memo["warp"]))

    def to_memo(self) -> dict[str, Any]:
        if self.kernel is None:
            return {"fitted": self.fitted}
        return {
            "fitted": self.fitted,
            "tuned": self.tuned,
            "kernel": self.kernel.parameters.tolist(),
            "frame": self.kernel.frame.tolist(),
            "warp": self.warp and list(astuple(self.warp)),
        }


def is_stale(fitted: int, results: int) -> bool:
    return results > fitted * _REFIT_GROWTH


def build(kernel: Kernel, warp: Warp | None, results: Results) -> Surrogate:
    return Surrogate(kernel, _warped(_sample(results), warp))


def revise(recipe: Recipe, results: Results) -> Recipe:
    """The recipe for these results. Tuning is slow, so most revisions keep the kernel."""
    count = len(results)
    if recipe.kernel and count < recipe.tuned * _RETUNE_GROWTH:
        return replace(recipe, fitted=count)
    sample = _sample(results)
    default = Kernel.default(_frame(recipe, sample))
    last = default
    if recipe.kernel and recipe.kernel.frame.shape == default.frame.shape:
        last = Kernel(recipe.kernel.parameters, default.frame)
    rivals: list[tuple[Surrogate, Warp | None]] = []
    if has_slope(sample.values):
        rivals.append(_from_values(sample, last if recipe.warp else default, default))
    if not rivals or not _fits_closely(rivals[0][0]):
        start = default if recipe.warp else last
        rivals.append((Surrogate(start, _warped(sample, None)).tuned(), None))
    best, warp = max(
        rivals,
        key=lambda rival: (
            rival[0].score() + ((3 + _FAVOUR * len(sample.values)) if rival[1] else 0)
        ),
    )
    return Recipe(count, count, best.kernel, warp)


def has_slope(margins: Floats) -> bool:
    """Whether the margins say more than pass or fail."""
    return len(np.unique(margins[np.isfinite(margins)])) > 2


def _frame(recipe: Recipe, sample: Sample) -> Floats:
    """The directions that the last surrogate's normals vary along most (its active subspace)."""
    dimension = sample.points.shape[1]
    if recipe.kernel is None:
        return np.full((1, dimension), dimension**-0.5)
    normals = Surrogate(recipe.kernel, _warped(sample, recipe.warp)).normals(sample.points)
    frame = np.linalg.svd(normals, full_matrices=False)[2][: max(min(dimension // 2, _FRAME), 1)]
    return np.asarray((frame * np.where(frame.sum(axis=1) < 0, -1, 1)[:, None]).round(5))


def _from_values(sample: Sample, kernel: Kernel, default: Kernel) -> tuple[Surrogate, Warp]:
    """A kernel adapts to its warp, so the plain margins get a tuning of their own."""
    valued = ~np.isnan(sample.values)
    points, margins = sample.points[valued], sample.values[valued]
    blank = Sample(points, np.zeros(len(points)), sample.fails[valued])
    warps = (
        linear_warp(points, margins),
        best_warp(points, margins, Surrogate(kernel, blank).whiten),
    )
    additive = default.parameters.copy()
    additive[default.dimension : default.dimension + points.shape[1]] += 2.5
    additive[-4:-2] -= 2
    starts = Kernel(additive, default.frame), kernel
    rivals = [
        (Surrogate(start, _warped(sample, warp)).tuned(), warp)
        for start, warp in zip(starts, warps)
    ]
    return max(rivals, key=lambda rival: rival[0].log_posterior() + rival[1].log_slope(margins))


def _fits_closely(surrogate: Surrogate) -> bool:
    mean, _ = surrogate.left_out()
    errors = np.nan_to_num(np.abs(mean - surrogate.sample.values), nan=np.inf)
    return bool(np.mean(errors < _CLOSE_FIT) > 0.6)


def _warped(sample: Sample, warp: Warp | None) -> Sample:
    values = np.full(len(sample.values), np.nan) if warp is None else warp(sample.values)
    return replace(sample, values=np.clip(values, -100, 100))


def _sample(results: Results) -> Sample:
    rows = _telling_rows(results)
    margins = results.margins[rows]
    _, group, sizes = np.unique(margins, return_inverse=True, return_counts=True)
    # A value that keeps coming back is a plateau or a code, and says nothing of the distance.
    plateau = sizes[group] > results.positions.shape[1] + 2
    values = np.where(np.isfinite(margins) & ~plateau, margins, np.nan)
    return Sample(to_normal(results.positions[rows]), values, results.fails[rows])


def _telling_rows(results: Results) -> Ints:
    """The first results, which show the slope, and a spread of those nearest the surface."""
    count = len(results)
    if count <= _MOST_ROWS:
        return np.arange(count)
    chosen = [np.arange(_MOST_ROWS // 10)]
    for outcome in True, False:
        rows = np.flatnonzero(results.fails == outcome)[::-1]
        order = np.argsort(np.abs(results.margins[rows]), kind="stable")
        near = rows[order[: max(_MOST_ROWS, min(len(rows) * 9 // 10, 2000))]]
        chosen.append(near[_spread(to_normal(results.positions[near]), _MOST_ROWS * 3 // 10)])
        chosen.append(rows[: _MOST_ROWS * 3 // 20])
    return np.unique(np.concatenate(chosen))


def _spread(points: Floats, count: int) -> Ints:
    """Rows far from each other, and closer together where the inputs are likelier."""
    rows = np.zeros(min(count, len(points)), np.int64)
    priority = np.exp(-(points**2).sum(axis=1) / (2 * points.shape[1] + 4))
    nearest = np.full(len(points), 1e6)
    for slot in range(len(rows)):
        rows[slot] = np.argmax(nearest * priority)
        nearest = np.minimum(nearest, ((points - points[rows[slot]]) ** 2).sum(axis=1))
    return rows
