"""Choosing the kernel and the warp for one failure mode."""

from collections.abc import Mapping
from dataclasses import astuple, dataclass, replace
from typing import Any

import numpy as np

from mrm_dist.method.arrays import Floats
from mrm_dist.method.guided.kernel import Kernel
from mrm_dist.method.guided.sample import has_slope
from mrm_dist.method.guided.surrogate import Sample, Surrogate
from mrm_dist.method.guided.warp import Warp, best_warp, linear_warp

_FRAME_AXES = 2
_CLOSE = 0.01  # a misfit, in standard deviations of the inputs, that bare outcomes cannot beat
# Outcomes near the surface are hard for any surrogate, so the one that uses values is dropped
# only if it foresees them worse by this much in log-likelihood, in all and for each result.
_HEAD_START, _HEAD_START_EACH = 3.0, 0.05


@dataclass(frozen=True)
class Tuning:
    kernel: Kernel
    warp: Warp | None  # None: learn from the outcomes alone

    @classmethod
    def from_memo(cls, memo: Mapping[str, Any]) -> "Tuning":
        kernel = Kernel(np.array(memo["kernel"]), np.array(memo["frame"]))
        return cls(kernel, memo["warp"] and Warp(*memo["warp"]))

    def to_memo(self) -> dict[str, Any]:
        return {
            "kernel": self.kernel.parameters.tolist(),
            "frame": self.kernel.frame.tolist(),
            "warp": self.warp and list(astuple(self.warp)),
        }

    def surrogate(self, sample: Sample) -> Surrogate:
        values = np.full(len(sample), np.nan) if self.warp is None else self.warp(sample.values)
        return Surrogate(self.kernel, replace(sample, values=np.clip(values, -100, 100)))

    def improved(self, sample: Sample) -> "Tuning":
        return replace(self, kernel=self.surrogate(sample).likeliest_kernel())

    def evidence(self, sample: Sample) -> float:
        """How probable it makes the values, on a scale that all warps share."""
        if self.warp is None:
            return -np.inf
        return self.surrogate(sample).log_posterior() + self.warp.log_slope(sample.valued().values)


def tune(sample: Sample, last: Tuning | None) -> Tuning:
    """Learn from the values, unless they mislead, as a jump or a plateau does."""
    default = Kernel.default(_frame(sample, last))
    warm = replace(default, parameters=last.kernel.parameters) if last else default
    if warm.parameters.shape != default.parameters.shape:
        warm = default
    had_values = bool(last and last.warp)
    by_outcomes = Tuning(default if had_values else warm, None)
    if not has_slope(sample.values):
        return by_outcomes.improved(sample)
    by_values = _from_values(sample, warm if had_values else default)
    surrogate = by_values.surrogate(sample)
    if np.mean(surrogate.misfits() < _CLOSE) > 0.6:
        return by_values
    by_outcomes = by_outcomes.improved(sample)
    lead = by_outcomes.surrogate(sample).score() - surrogate.score()
    return by_outcomes if lead > _HEAD_START + _HEAD_START_EACH * len(sample) else by_values


def _frame(sample: Sample, last: Tuning | None) -> Floats:
    """The directions that the last surrogate's normals vary along most (its active subspace)."""
    dimension = sample.points.shape[1]
    if last is None:
        return np.full((1, dimension), dimension**-0.5)
    normals = last.surrogate(sample).normals(sample.points)
    frame = np.linalg.svd(normals, full_matrices=False)[2][
        : np.clip(dimension // 2, 1, _FRAME_AXES)
    ]
    return np.asarray((frame * np.where(frame.sum(axis=1) < 0, -1, 1)[:, None]).round(5))


def _from_values(sample: Sample, kernel: Kernel) -> Tuning:
    """A kernel adapts to its warp, so the plain margins get a tuning of their own."""
    valued = sample.valued()
    whiten = Surrogate(kernel, replace(valued, values=np.zeros(len(valued)))).whiten
    starts = (
        Tuning(Kernel.additive(kernel.frame), linear_warp(valued.points, valued.values)),
        Tuning(kernel, best_warp(valued.points, valued.values, whiten)),
    )
    return max((start.improved(sample) for start in starts), key=lambda t: t.evidence(sample))
