"""The paper's strategy: bisect the diagonal, then draw uniformly in the undecided region."""

import numpy as np

from mrm_dist.method.arrays import Floats, Ints, Rows
from mrm_dist.method.diagonal import diagonal_done, next_on_diagonal
from mrm_dist.method.draws import FAILURE, UNKNOWN, allow_for_unknowns
from mrm_dist.method.evidence import Evidence
from mrm_dist.method.likelihood import maximum_likelihood
from mrm_dist.method.region import Region
from mrm_dist.method.strategy import Estimate, Goal, Proposal, Terms


def uniform_draw(evidence: Evidence, rng: np.random.Generator) -> Proposal:
    region = evidence.region
    terms = Terms(
        region.lower, region.upper, 1 / region.volume, len(evidence), len(evidence.pending)
    )
    return Proposal(region.sample(1, rng)[0], "draw", terms)


class Uniform:
    def __init__(self, evidence: Evidence, seed: int, eager: bool) -> None:
        self._evidence = evidence
        self._seed = seed
        self._eager = eager
        self._sequence = SequentialBounds(evidence)

    def propose(self, index: int, goal: Goal) -> Proposal | None:
        if not diagonal_done(self._evidence):
            return next_on_diagonal(self._evidence, self._eager)
        return uniform_draw(self._evidence, np.random.default_rng([self._seed, index]))

    def estimate(self, skip: int = 0) -> Estimate:
        """The paper's window rule leaves out the first `skip` draws."""
        region = self._evidence.region
        lowers, uppers, outcomes = self._sequence.update(skip)
        return allow_for_unknowns(
            outcomes,
            lambda fails: maximum_likelihood(lowers, uppers, fails, region.lower, region.upper),
        )

    def pending_fit(self) -> None:
        return None


class SequentialBounds:
    """The bounds that each draw would have had, had it waited for all the draws before it.

    A draw made while others ran is uniform in a stale, larger region. Given that it lies in the
    up-to-date one it is uniform there too, and otherwise it tells nothing new. So replaying the
    draws in order, and dropping those, gives the paper's sequential likelihood. That needs exact
    cuts; once they end, each draw keeps the bounds that it was made under.
    """

    def __init__(self, evidence: Evidence) -> None:
        self._evidence = evidence
        self._kept = Rows(dtype=np.int64)
        self._lowers = Rows()
        self._uppers = Rows()
        self._replayed = 0
        self._results_cut = 0
        self._corners_cut: set[bytes] = set()
        self._region: Region | None = None  # A study with one worker never needs it.

    def update(self, skip: int) -> tuple[Floats, Floats, Ints]:
        """The bounds and outcome of each draw that counts, but for the first `skip`."""
        draws = self._evidence.draws
        for index in range(self._replayed, draws.resolved):
            if bounds := self._replay(index):
                self._kept.append(index)
                self._lowers.append(bounds[0])
                self._uppers.append(bounds[1])
        self._replayed = draws.resolved
        outcomes = draws.outcomes[self._kept.array[skip:]]
        return self._lowers.array[skip:], self._uppers.array[skip:], outcomes

    def _replay(self, index: int) -> tuple[float, float] | None:
        evidence, draws = self._evidence, self._evidence.draws
        if self._region is None and draws.column("pending")[index]:
            self._region = Region(evidence.dimension)
        if (region := self._region) is not None:
            while region.exact and self._results_cut < draws.column("seen")[index]:
                row = self._results_cut
                self._cut(region, evidence.corners[row], bool(evidence.fails[row]))
                self._results_cut += 1
        if region is None or not region.exact:
            return draws.column("lower")[index], draws.column("upper")[index]
        if not region.contains(draws.units[index : index + 1])[0]:
            return None
        bounds = region.lower, region.upper
        if draws.outcomes[index] != UNKNOWN:
            self._cut(region, draws.corners[index], bool(draws.outcomes[index] == FAILURE))
        return bounds

    def _cut(self, region: Region, corner: Floats, failed: bool) -> None:
        if corner.tobytes() not in self._corners_cut:
            self._corners_cut.add(corner.tobytes())
            region.cut(corner, failed)
