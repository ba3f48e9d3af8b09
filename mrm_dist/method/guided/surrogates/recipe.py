"""Which fits make up a limit's surrogate, and how a resumed study gets the same ones back."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import expit, logsumexp, ndtr

from mrm_dist.method.arrays import Floats
from mrm_dist.method.guided.surrogates.committee import Facets, Member, Trainer
from mrm_dist.method.guided.surrogates.process import Sample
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
_SHOCK = 0.5, 8.0  # A miss of so many scores and deviations may be a new mode: it reopens the race.
_HANDICAP = 14.0  # of a single plane, in log-likelihood
_HOPELESS = 12.0  # A family that is this far behind is refitted only now and then.
_LEAST_WEIGHT = 0.05  # A fit with less is not worth evaluating.
_MERIT_SCALE = 8.0  # Members' merits are in-sample, and so are trusted only to this much.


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
        lead = self._lead_after(results)
        growth = _RETUNE_GROWTH ** (2 if lead > _HOPELESS else 1)
        tuning, retune = self.tuning, thorough or count >= results.due(self.tuned, growth)
        if tuning is None or retune:
            tuning = tune(fewer, self.tuning, self._members_score(fewer) if lead > 0 else -np.inf)
            if tuning.warp is None and self.tuning and self.tuning.warp:
                lead = min(lead, -_LEAD_SCALE)  # It was won on the values, which have misled.
            if tuning.formula and tuning.formula.misfit < _EXACT:
                lead = min(lead, -_HOPELESS / 2)  # It was won against a worse one.
        revised = Recipe(
            count, count if retune else self.tuned, tuning, surprise=self._surprise_after(results)
        )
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
        revised = replace(revised, creased=creases, members=self.members, lead=lead)
        if lead < -_HOPELESS and not retune:
            return revised
        size = 1 if lead < -_HOPELESS else _MEMBERS
        revised = replace(revised, members=Trainer(sample).revised(self.members, size, rng))
        # Members that blur the limit draw the calls away from it, and may then lead on those.
        if revised._members_score(sample) < process.score() - 2 * _HOPELESS:
            return replace(revised, lead=min(lead, -_HOPELESS))
        return revised

    def surface(self, results: Results) -> Surface:
        assert self.tuning is not None
        sample, share = results.sample, self.facets_share
        weighted = self._processes(sample, 1 - share) if share < 1 else []
        if share > 0:
            merits = np.array([*map(Trainer(sample).merit, self.members)])
            own = np.maximum(np.exp((merits - merits.max()) / _MERIT_SCALE), 2 * _LEAST_WEIGHT)
            facets = (Facets(member, sample.features) for member in self.members)
            weighted += zip(facets, share * own / own.sum(), strict=True)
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
        """The members' weight. A single plane starts behind: the process can be that, and bend."""
        if not self.members:
            return 0.0
        single = all(len(member.planes) == 1 for member in self.members)
        share = float(expit((self.lead - single * _HANDICAP) / _LEAD_SCALE))
        return round(share) if min(share, 1 - share) < _LEAST_WEIGHT else share

    def _surprise_after(self, results: Results) -> float:
        """Calibrate the process on how it foresaw the results near the limit."""
        if self.tuning is None:
            return self.surprise
        rows, sample = results.telling_rows, results.sample
        new = self.tuning.warped(sample.where(rows >= self.fitted)).valued()
        means, deviations = self.tuning.process(sample.where(rows < self.fitted)).predict(
            new.points
        )
        surprise = self.surprise
        for miss in ((new.values - means) / deviations)[np.abs(means) < 0.5 + 2 * deviations]:
            surprise += (min(miss**2, 9 * surprise) - surprise) * _SURPRISE_RATE
        return float(np.clip(surprise, 0.25, 9.0))

    def _members_score(self, sample: Sample) -> float:
        fits = (Facets(member, sample.features) for member in self.members)
        return max(float(_outcome_scores(fit, sample).sum()) for fit in fits)

    def _lead_after(self, results: Results) -> float:
        """Score both families on the results that have come since they were fitted."""
        if self.tuning is None or not self.members or len(results) == self.fitted:
            return self.lead
        rows, sample = results.telling_rows, results.sample
        old, new = sample.where(rows < self.fitted), sample.where(rows >= self.fitted)
        process = self.tuning.process(old)
        smooth = _outcome_scores(process, new)
        faceted = [_outcome_scores(Facets(member, sample.features), new) for member in self.members]
        if self.tuning.warp is not None:
            trainer, valued = Trainer(sample), ~np.isnan(new.values)
            # Once both are all but exact at a result, it matters little which is more so.
            most = self.tuning.warp.log_slopes(new.valued().values) - np.log(_EXACT)
            smooth[valued] = np.minimum(self.tuning.log_densities(process, new.valued()), most)
            for scores, member in zip(faceted, self.members, strict=True):
                own = trainer.likelihoods(member)[rows >= self.fitted][valued]
                scores[valued] = np.minimum(own, most)
        says = np.nan_to_num(logsumexp(faceted, axis=0) - np.log(len(faceted)) - smooth)
        lead = float(self.lead * _MEMORY ** len(new) + np.clip(says, -_MOST_SAY, _MOST_SAY).sum())
        return max(lead, -_HOPELESS / 2) if _is_shocked(self.tuning, process, new) else lead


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


def _is_shocked(tuning: Tuning, process: Fit, new: Sample) -> bool:
    """Whether a result has come out far nearer failure than the process thought possible."""
    means, deviations = process.predict(new.points)
    values = np.nan_to_num(tuning.warped(new).values)
    misses = np.where(new.fails | (values > 0), means - values, 0.0) * (means > 0)
    return bool(((misses > _SHOCK[0]) & (misses > _SHOCK[1] * deviations)).any())


def _outcome_scores(fit: Fit, sample: Sample) -> Floats:
    means, deviations = fit.predict(sample.points)
    return np.asarray(np.log(1e-3 + ndtr(np.where(sample.fails, -means, means) / deviations)))
