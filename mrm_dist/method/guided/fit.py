"""When the surrogate is refitted, and how a resumed study gets the same one back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mrm_dist.method.arrays import Floats
from mrm_dist.method.guided.modes import Modes, find_planes, mode_of, single_mode
from mrm_dist.method.guided.sample import Results
from mrm_dist.method.guided.space import Cells
from mrm_dist.method.guided.surface import Surface
from mrm_dist.method.guided.surrogate import Sample
from mrm_dist.method.guided.tuning import Tuning, tune
from mrm_dist.method.guided.warp import linear_warp

_REFIT_GROWTH = 1.06  # of the number of results
_RETUNE_GROWTH = 1.3
_SMOOTH = 0.003  # a misfit, in standard deviations of the inputs, that leaves no room for a crease


@dataclass(frozen=True)
class Recipe:
    """With the results, all that it takes to build the same surrogate again."""

    fitted: int  # results
    tuned: int = 0  # results when the rest was chosen
    planes: Floats = field(default_factory=lambda: np.empty(0))  # that tell the modes apart
    tunings: Sequence[Tuning] = ()  # one for each mode; none if the fit failed

    @classmethod
    def from_memo(cls, memo: Mapping[str, Any]) -> "Recipe":
        if "tunings" not in memo:
            return cls(memo.get("fitted", 0))
        tunings = [Tuning.from_memo(tuning) for tuning in memo["tunings"]]
        return cls(memo["fitted"], memo["tuned"], np.array(memo["planes"]), tunings)

    def to_memo(self) -> dict[str, Any]:
        tunings = [tuning.to_memo() for tuning in self.tunings]
        return vars(self) | {"planes": self.planes.tolist(), "tunings": tunings}

    def is_stale(self, results: Results) -> bool:
        return len(results) > max(results.due(self.fitted, _REFIT_GROWTH), self.fitted)

    def revised(self, results: Results) -> "Recipe":
        """The recipe for these results. Tuning is slow, so most revisions keep the last."""
        count, sample = len(results), results.sample()
        usable = self.tunings and all(_groups(self.planes, sample))
        if usable and count < results.due(self.tuned, _RETUNE_GROWTH):
            return replace(self, fitted=count)
        whole = tune(sample, self.tunings[0] if len(self.tunings) == 1 else None)
        unsplit = single_mode(sample.points.shape[1]), [whole]
        return Recipe(count, count, *(_split(sample, whole) or unsplit))

    def surface(self, results: Results) -> Surface:
        groups = zip(self.tunings, _groups(self.planes, results.sample()), strict=True)
        modes = Modes(self.planes, [tuning.surrogate(group) for tuning, group in groups])
        return Surface(modes, Cells(results.positions, results.corners))


def _split(sample: Sample, whole: Tuning) -> tuple[Floats, list[Tuning]] | None:
    """Planes and a tuning for each mode, if several modes explain the values better than one."""
    valued = sample.valued()
    if len(valued) < len(sample) / 2:
        return None
    misfit = np.sqrt(np.mean(whole.surrogate(valued).misfits() ** 2))
    if misfit < _SMOOTH:
        return None
    plain = linear_warp(valued.points, valued.values)(valued.values)
    planes, left = find_planes(valued.points, plain)
    if len(planes) == 1 or left > misfit:
        return None
    groups = _groups(planes, sample)
    tunings = [tune(group, None) for group in groups]
    evidence = sum(tuning.evidence(group) for tuning, group in zip(tunings, groups, strict=True))
    return (planes, tunings) if evidence > whole.evidence(sample) else None


def _groups(planes: Floats, sample: Sample) -> list[Sample]:
    modes = mode_of(planes, sample.points)
    return [sample.where(modes == mode) for mode in range(len(planes))]
