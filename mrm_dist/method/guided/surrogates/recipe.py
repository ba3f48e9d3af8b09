"""Which fits make up a limit's surrogate, and how a resumed study gets the same ones back."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import expit, logsumexp, ndtr

from mrm_dist.method.arrays import Bools, Floats
from mrm_dist.method.guided.surrogates.committee import Facets, Member, Trainer
from mrm_dist.method.guided.surrogates.process import Process, Sample
from mrm_dist.method.guided.surrogates.sample import Results
from mrm_dist.method.guided.surrogates.surface import Surface
from mrm_dist.method.guided.surrogates.surrogate import Fit, Surrogate
from mrm_dist.method.guided.surrogates.tuning import Tuning, creased_share, tune, with_creases
from mrm_dist.method.memos import from_data, to_data

_RETUNE_GROWTH = 1.25  # of the number of results. Tuning is slow, so most revisions keep the last.
_STAGES = np.array([0.5, 0.64, 0.8])  # of the results
_SMOOTH = 0.003  # a misfit, in scores, that leaves no room for a crease
_EXACT = 0.01  # in scores: the width of a density beyond which precision earns nothing
_MEMORY = 0.97  # A result's say in which family predicts better fades so for each later one.
_SURPRISE_RATE = 0.05  # the weight of each new result in it
_MOST_SAY = 3.0  # in log-likelihood, so that one wild value cannot decide
_LEAD_SCALE = 4.0  # a lead of this, in log-likelihood, gives odds of e to one
_MEMBERS = 4
_HOPELESS = 12.0  # A family that is this far behind is refitted only now and then.
_LEAST_WEIGHT = 0.05  # A fit with less is not worth evaluating.


@dataclass(frozen=True)
class Recipe:
    """With the results, all that it takes to build the same surrogate again."""

    fitted: int = 0  # results
    tuned: int = 0  # results when the process was tuned
    tuning: Tuning | None = None  # None if the fit failed
    members: Sequence[Member] = ()  # none if the process leaves nothing to explain
    lead: float = 0.0  # by which the members foresaw new results better than the process did
    surprise: float = 1.0  # the mean square of the process's errors at new results, in deviations
    creased: Tuning | None = None  # a second process, if the margin seems to have creases

    def revised(self, results: Results, rng: np.random.Generator, thorough: bool) -> "Recipe":
        sample, fewer, count = results.sample, results.for_tuning, len(results)
        lead, surprise = self._judged(results)
        growth = _RETUNE_GROWTH ** (2 if lead > _HOPELESS else 1)
        tuning, retune = self.tuning, thorough or count >= results.due(self.tuned, growth)
        if tuning is None or retune:
            tuning = tune(fewer, self.tuning)
        tuned = count if retune else self.tuned
        revised = Recipe(count, tuned, tuning, surprise=surprise)
        if sample.noisy:  # Planes would fit the noise.
            return revised
        process = tuning.process(sample)
        misfits = process.misfits()[~np.isnan(sample.values)]
        if len(misfits) > len(sample) / 2 and np.sqrt(np.mean(misfits**2)) < _SMOOTH:
            return revised
        if not (retune or self.members):  # It was all but exact, and a result has surprised it.
            return self.revised(results, rng, thorough=True)
        creases = self.creased
        if retune:
            creases = with_creases(fewer, tuning, creases, rng) if lead < _HOPELESS else None
        members = self.members
        if retune or lead >= -_HOPELESS:
            members = Trainer(sample).revised(members, 1 if lead < -_HOPELESS else _MEMBERS, rng)
            # Members that blur the limit draw the calls away from it, and may then lead on those.
            best = max(_outcome_scores(Facets(m, sample.features), sample).sum() for m in members)
            lead = min(lead, -_HOPELESS) if best < min(process.scores()) - 2 * _HOPELESS else lead
        return replace(revised, creased=creases, members=members, lead=lead)

    def surface(self, results: Results) -> Surface:
        assert self.tuning is not None
        sample, share = results.sample, self.facets_share
        weighted = self._processes(sample, 1 - share) if share < 1 else []
        weighted += [(Facets(m, sample.features), share / len(self.members)) for m in self.members]
        fits, weights = zip(*(pair for pair in weighted if pair[1] > 0), strict=True)
        caution = (share + (1 - share) * self.surprise) ** 0.5
        noise = float(self.tuning.kernel.variances[2] ** 0.5) if sample.noisy else 0.0
        surrogate = Surrogate(fits, np.array(weights), sample.points)
        return Surface(results, surrogate, caution=caution, noise=noise)

    def _processes(self, sample: Sample, share: float) -> list[tuple[Fit, float]]:
        assert self.tuning is not None
        smooth = self.tuning.process(sample)
        if self.creased is None:
            return [(smooth, share)]
        part = creased_share(smooth, creased := self.creased.process(sample))
        return [(smooth, (1 - part) * share), (creased, part * share)]

    @property
    def facets_share(self) -> float:
        if not self.members:
            return 0.0
        share = float(expit(self.lead / _LEAD_SCALE))
        return round(share) if min(share, 1 - share) < _LEAST_WEIGHT else share

    def _judged(self, results: Results) -> tuple[float, float]:
        """The lead and the surprise, after the results that have come since it was fitted."""
        sample, later = results.sample, results.telling_rows >= self.fitted
        if self.tuning is None or not later.any():
            return self.lead, self.surprise
        process = self.tuning.process(sample.where(~later))
        new, surprise = self.tuning.warped(sample.where(later)).valued(), self.surprise
        means, deviations = process.predict(new.points)
        for miss in ((new.values - means) / deviations)[np.abs(means) < 0.5 + 2 * deviations]:
            surprise += (min(miss**2, 9 * surprise) - surprise) * _SURPRISE_RATE
        lead = self._lead_over(process, sample, later) if self.members else self.lead
        return lead, float(np.clip(surprise, 0.25, 9.0))

    def _lead_over(self, process: Process, sample: Sample, later: Bools) -> float:
        assert self.tuning is not None
        new = sample.where(later)
        smooth = _outcome_scores(process, new)
        faceted = [_outcome_scores(Facets(member, sample.features), new) for member in self.members]
        if self.tuning.warp is not None:
            trainer, valued = Trainer(sample), ~np.isnan(new.values)
            # Once both are all but exact at a result, it matters little which is more so.
            most = self.tuning.warp.log_slopes(new.valued().values) - np.log(_EXACT)
            smooth[valued] = np.minimum(self.tuning.log_densities(process, new.valued()), most)
            for scores, member in zip(faceted, self.members, strict=True):
                scores[valued] = np.minimum(trainer.likelihoods(member)[later][valued], most)
        says = np.nan_to_num(logsumexp(faceted, axis=0) - np.log(len(faceted)) - smooth)
        return float(self.lead * _MEMORY ** len(new) + np.clip(says, -_MOST_SAY, _MOST_SAY).sum())


@dataclass(frozen=True)
class Recipes:
    """What is stored of a fit. With the results, it gives the same outlook again."""

    fitted: int = 0  # of the study's results
    limits: Sequence[Recipe] = ()  # none if the fit failed

    @classmethod
    def latest(cls, memos: Iterable[Mapping[str, Any] | None]) -> "Recipes":
        """From the first of these that holds any."""
        memo = next((memo for memo in memos if memo and "fit" in memo), None)
        return from_data(cls, memo["fit"]) if memo else cls()

    def to_memo(self) -> dict[str, Any]:
        return {"fit": to_data(self)}

    def revised(
        self, count: int, results: Sequence[Results], seed: int, *, thorough: bool = False
    ) -> "Recipes":
        """Many new results are learnt in stages: the families are told apart by their foresight."""
        rng, recipes = np.random.default_rng([seed, count, 3]), []
        for recipe, own in zip(self.limits or [Recipe()] * len(results), results, strict=True):
            for rows in (len(own) * _STAGES).astype(int):
                if rows > max(1.1 * recipe.fitted, 2 * len(own.own.axes) + 8):
                    recipe = recipe.revised(own.head(rows), rng, thorough=False)
            recipes.append(recipe.revised(own, rng, thorough))
        return Recipes(count, recipes)

    def surfaces(self, results: Sequence[Results]) -> list[Surface]:
        pairs = zip(self.limits, results, strict=True)
        return [recipe.surface(given) for recipe, given in pairs]


def _outcome_scores(fit: Fit, sample: Sample) -> Floats:
    means, deviations = fit.predict(sample.points)
    return np.asarray(np.log(1e-3 + ndtr(np.where(sample.fails, -means, means) / deviations)))
