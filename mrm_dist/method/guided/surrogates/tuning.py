"""Choosing the kernel and the warp for one failure mode."""

from dataclasses import dataclass, replace
from operator import itemgetter

import numpy as np

from mrm_dist.method.arrays import Floats
from mrm_dist.method.guided.surrogates.creases import Creases
from mrm_dist.method.guided.surrogates.facets import LOGISTIC
from mrm_dist.method.guided.surrogates.formula import Formula, best_formula
from mrm_dist.method.guided.surrogates.kernel import Kernel
from mrm_dist.method.guided.surrogates.process import Process, Sample
from mrm_dist.method.guided.surrogates.sample import has_slope
from mrm_dist.method.guided.surrogates.surrogate import normals
from mrm_dist.method.guided.surrogates.warp import Warp, best_warp, linear_warp

_FRAME_AXES = 2
_CLOSE = 0.05  # a misfit, in standard deviations of the inputs, that bare outcomes cannot beat
# Outcomes near the surface are hard for any process, so the one that uses values is dropped
# only if it foresees them worse by this much in log-likelihood, in all and for each result.
_HEAD_START, _HEAD_START_EACH = 3.0, 0.05
_COEFFICIENT_COST = 1.5  # in log-likelihood, for having been picked to fit these very results
_PLENTY, _PLENTY_EACH = 40, 6  # results, in all and for each input
_PROVEN = 1e-3, 3.0  # a misfit in scores, on so many results for each coefficient
_ROUGH, _MINOR = 0.03, 0.2  # a misfit, in scores, that creases may explain; a share
_LOOSE = 1.4  # the size of the process beside which they are sought, so that only plain ones show
_BENEFIT = 14.0  # of the doubt, in log-likelihood. Creases help well before they are the likelier.
_LEFT_OVER = 100  # times a formula's misfit: the size of the process that mends it


@dataclass(frozen=True)
class Tuning:
    kernel: Kernel
    warp: Warp | None  # None: learn from the outcomes alone
    formula: Formula | None = None  # that the process starts from
    censored: bool = False  # The failures' values mislead, as when the solver runs away.
    creases: Creases | None = None

    def warped(self, sample: Sample) -> Sample:
        values = np.full(len(sample), np.nan) if self.warp is None else self.warp(sample.values)
        values[sample.fails & self.censored] = np.nan
        return replace(sample, values=np.clip(values, -100, 100))

    def process(self, sample: Sample) -> Process:
        return Process(self.kernel, self.warped(sample), self.warp, self.formula or self.creases)

    def log_densities(self, process: Process, unseen: Sample) -> Floats:
        """Of values that it was not fitted to, with tails as heavy as the facets' own."""
        assert self.warp is not None
        values = self.warp(unseen.values)
        means, deviations = process.predict(unseen.points)
        scales = np.sqrt(deviations**2 + self.kernel.variances[3] * values**4) / LOGISTIC
        misses = np.abs(values - means) / scales
        logistic = -misses - 2 * np.log1p(np.exp(-misses)) - np.log(scales)
        return np.asarray(logistic + self.warp.log_slopes(unseen.values))

    def improved(self, sample: Sample) -> "Tuning":
        return replace(self, kernel=self.process(sample).likeliest_kernel())

    def evidence(self, sample: Sample) -> float:
        """How probable it makes the values, on a scale that all warps share."""
        if self.warp is None:
            return -np.inf
        slopes = float(self.warp.log_slopes(sample.valued().values).sum())
        chosen = _COEFFICIENT_COST * self.formula.used if self.formula else 0.0
        return self.process(sample).log_posterior() + slopes - chosen


def tune(sample: Sample, last: Tuning | None) -> Tuning:
    """Learn from the values, unless they mislead, as a jump or a plateau does."""
    default = Kernel.default(_frame(sample, last), sample.noisy)
    warm = replace(default, parameters=last.kernel.parameters) if last else default
    if warm.parameters.shape != default.parameters.shape or (last and last.formula):
        warm = default
    had_values = bool(last and last.warp)
    by_outcomes = Tuning(default if had_values else warm, None)
    if not has_slope(sample.values):
        return by_outcomes.improved(sample)
    if sample.noisy:
        return _from_values(sample, warm if had_values else default)
    by_formula = _from_formula(sample, default, last)
    if by_formula and by_formula.formula and _is_proven(by_formula.formula, sample):
        return by_formula
    # A short search in a new frame may end far worse than the last one did, so that competes too.
    kept = last.improved(sample) if last and had_values and not last.censored else None
    found = _from_values(sample, warm if had_values else default), by_formula, kept
    by_values = max(filter(None, found), key=lambda tuning: tuning.evidence(sample))
    process = by_values.process(sample)
    misfits, near = process.misfits(), np.abs(process.sample.values) < 1
    close = (had_values or not last) and near.any() and np.quantile(misfits[near], 0.6) < _CLOSE
    if close and np.subtract(*process.scores()) < _HEAD_START:  # Else it takes a cliff for noise.
        return by_values
    start = _HEAD_START + _HEAD_START_EACH * len(sample)
    starts = [(start, by_values), (0.0, by_outcomes.improved(sample))]
    if _runs_away(process.sample.valued()):
        safe = replace(sample, values=np.where(sample.fails, np.nan, sample.values))
        censored = replace(_from_values(safe, default), censored=True)
        starts.append((start - _HEAD_START / 2, censored))
    return max(starts, key=lambda pair: pair[0] + min(pair[1].process(sample).scores()))[1]


def with_creases(
    sample: Sample, smooth: Tuning, last: Tuning | None, rng: np.random.Generator
) -> Tuning | None:
    """The likeliest from a few guesses. None if the smooth fit needs none, or they are unlikely."""
    process = smooth.process(sample)
    if smooth.warp is None or smooth.censored or process.roughness() <= _ROUGH:
        return None
    valued, kernel = process.sample.valued(), smooth.kernel.prior()
    points, whiten = valued.points, Process(replace(kernel, size=_LOOSE), valued).whiten
    # A piece may slope as the smooth fit does there, or face the medians as a mode of its own does.
    sloping = normals(process, points)
    facing = -points / (np.linalg.norm(points, axis=1, keepdims=True) + 1e-9)
    guesses = (sloping, 2), (facing, 3), (sloping, 4), (facing, 5)
    starts = [Creases.guessed(points, valued.values, way, count, rng) for way, count in guesses]
    starts += [last.creases] if last and last.creases else []
    fits = (start.fitted(points, valued.values, whiten) for start in starts)
    found = max(fits, key=itemgetter(0))
    best = Tuning(kernel, smooth.warp, creases=found[1]).improved(sample)
    credible = best.evidence(sample) > smooth.evidence(sample) - _BENEFIT
    return best if credible and creased_share(process, best.process(sample)) else None


def creased_share(smooth: Process, creased: Process) -> float:
    """By how well each foresees a result from all the others. A small share is dropped."""
    share = 1 / (1 + ((creased.roughness() + 1e-9) / (smooth.roughness() + 1e-9)) ** 2)
    return share * (share >= _MINOR)


def _runs_away(warped: Sample) -> bool:
    """Whether most failures lie far beyond the limit, as if the solver had run away."""
    beyond, short = -warped.values[warped.fails], warped.values[~warped.fails]
    enough = len(beyond) and has_slope(short)
    return bool(enough and np.median(beyond) > 2 * np.quantile(short, 0.25))


def _frame(sample: Sample, last: Tuning | None) -> Floats:
    """The directions that the last process's normals vary along most (its active subspace)."""
    dimension = sample.points.shape[1]
    if last is None:
        return np.full((1, dimension), dimension**-0.5)
    rows = normals(last.process(sample), sample.points)
    frame = np.linalg.svd(rows, full_matrices=False)[2][: np.clip(dimension // 2, 1, _FRAME_AXES)]
    return np.asarray((frame * np.where(frame.sum(axis=1) < 0, -1, 1)[:, None]).round(5))


def _from_values(sample: Sample, kernel: Kernel) -> Tuning:
    """A kernel adapts to its warp, so the plain margins get a tuning of their own."""
    valued = sample.valued()
    zeros = replace(valued, values=np.zeros(len(valued)))
    plain = linear_warp(valued.points, valued.values)

    def bent(kernel: Kernel) -> Tuning:
        whiten = Process(kernel, zeros).whiten
        warp = best_warp(valued.points, valued.values, valued.zero, whiten, noisy=sample.noisy)
        return Tuning(kernel, warp)

    tuned = [start.improved(sample) for start in (Tuning(kernel, plain), bent(kernel))]
    return max(*tuned, bent(tuned[1].kernel), key=lambda tuning: tuning.evidence(sample))


def _from_formula(sample: Sample, kernel: Kernel, last: Tuning | None) -> Tuning | None:
    """The search is slow, so it is given up once it has failed on plenty of results."""
    valued = sample.valued()
    if last and not last.formula and len(valued) > _PLENTY + _PLENTY_EACH * sample.points.shape[1]:
        return None
    plain = linear_warp(valued.points, valued.values)
    margins = plain(valued.values)
    formula = best_formula(sample.features, valued.points, margins, last.formula if last else None)
    if formula is None:
        return None
    kernel = replace(kernel, size=min(_LEFT_OVER * formula.misfit, 1.0))
    return Tuning(kernel, plain, formula=formula).improved(sample)


def _is_proven(formula: Formula, sample: Sample) -> bool:
    """Whether it fits so well that no other process is worth tuning."""
    valued = len(sample.valued())
    close = formula.misfit < _PROVEN[0] and valued > _PROVEN[1] * formula.used
    return close and valued == len(sample)
