"""The paper's strategy: bisect the diagonal, then draw uniformly in the undecided region."""

from functools import cached_property

import numpy as np

from mrm_dist.method.arrays import Floats, Ints, Rows
from mrm_dist.method.diagonal import diagonal_done, next_on_diagonal
from mrm_dist.method.draws import FAILURE, allow_for_unknowns
from mrm_dist.method.evidence import Evidence
from mrm_dist.method.likelihood import maximum_likelihood
from mrm_dist.method.order import Box
from mrm_dist.method.proof.needs import first_open
from mrm_dist.method.proposal import Estimate, Proposal, Terms
from mrm_dist.method.region import Region
from mrm_dist.method.strategy import Goal, Strategy


def uniform_draw(evidence: Evidence, rng: np.random.Generator) -> Proposal:
    region = evidence.region
    terms = Terms(
        region.lower, region.upper, 1 / region.volume, len(evidence), len(evidence.pending)
    )
    return Proposal(region.sample(1, rng)[0], "draw", terms)


class Uniform(Strategy):
    def propose(self, index: int, goal: Goal, running: Floats) -> Proposal | None:
        if not diagonal_done(self._evidence):
            return next_on_diagonal(self._evidence, self._eager)
        if goal.stream and index % 2 and (sample := first_open(goal.stream)):
            return sample
        return uniform_draw(self._evidence, np.random.default_rng([self._seed, index]))

    def estimate(self, skip: int = 0) -> Estimate:
        """The paper's window rule leaves out the first `skip` draws."""
        bounds = self._evidence.bounds
        lowers, uppers, outcomes = self._sequence.update(skip)
        return allow_for_unknowns(
            outcomes, lambda fails: maximum_likelihood(lowers, uppers, fails, *bounds)
        )

    @cached_property
    def _sequence(self) -> "SequentialBounds":
        return SequentialBounds(self._evidence)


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
        self._boxes_cut: set[bytes] = set()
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
            self._region = Region(evidence.measure)
        if (region := self._region) is not None:
            while region.exact and self._results_cut < draws.column("seen")[index]:
                for box, failed in evidence.cuts[self._results_cut]:
                    self._cut(region, box, failed)
                self._results_cut += 1
        if region is None or not region.exact:
            return draws.column("lower")[index], draws.column("upper")[index]
        if not region.contains(draws.ranks[index : index + 1])[0]:
            return None
        bounds = region.lower, region.upper
        if (cell := draws.cells[index]) is not None:
            failed = bool(draws.outcomes[index] == FAILURE)
            self._cut(region, evidence.event.order.decided(cell, failed), failed)
        return bounds

    def _cut(self, region: Region, box: Box, failed: bool) -> None:
        if box.tobytes() not in self._boxes_cut:
            self._boxes_cut.add(box.tobytes())
            region.cut(box, failed)
