"""An endless stream of independent samples, and which of them the results have settled.

The seed fixes the stream, so it is never stored. Only the open samples are kept in memory.
"""

import numpy as np

from mrm_dist.method.arrays import Bools, Floats, Ints, compiled
from mrm_dist.method.evidence import Evidence
from mrm_dist.method.measure import to_ranks, to_scores
from mrm_dist.method.order import Cell, last_holding
from mrm_dist.method.proof.sequence import COUNTS, LOWER, UPPER
from mrm_dist.method.system import Bounds

OPEN, SAFE, FAILING = -1, 0, 1  # a sample's outcome for one limit
LONGEST = 2**24  # samples; a resume draws them all again
MOST_OPEN = 2048  # A longer stream would prove no more until some of these are settled.
_BLOCK = 4096
_GROWTH = 2**18  # samples for each result, so that no single call waits for them all


class Stream:
    """It depends on the seed and the results alone, and not on when it was looked at."""

    def __init__(self, evidence: Evidence, seed: int, flipped: Bools) -> None:
        """`flipped` axes run against their inputs; the samples' physical values do not change."""
        self._evidence = evidence
        self._rng = np.random.default_rng([seed, 0, 0, 1])
        self._flipped = flipped
        self.length = 0
        self.failures: Ints = np.empty(0, np.int64)  # The numbers of samples, in ascending order.
        self.numbers: Ints = np.empty(0, np.int64)  # The rest have a row for each open sample.
        self.ranks: Floats = np.empty((0, evidence.dimension))
        self.outcomes: Ints = np.empty((0, len(evidence.limits)), np.int64)
        self._boxes_seen = [0] * len(evidence.limits)
        self._results_seen = 0
        self._intervals: dict[float, Bounds] = {}  # by confidence
        self._simulated: dict[int, tuple[Floats, bool]] = {}  # by the number of the sample aimed at

    def interval(self, confidence: float) -> Bounds:
        """An open sample counts as failing for the upper end, and as safe for the lower."""
        self.update()
        if confidence not in self._intervals:
            unsafe = np.sort(np.r_[self.failures, self.numbers, self.length], kind="stable")
            most, least = COUNTS[len(unsafe) > COUNTS], COUNTS[len(self.failures) > COUNTS]
            self._intervals[confidence] = (
                LOWER.best(least + 1, self.failures[least] + 1, confidence),
                UPPER.best(most, unsafe[most], confidence),
            )
        return self._intervals[confidence]

    def update(self) -> None:
        """Take in the new results, and draw more samples if few are left open."""
        evidence = self._evidence
        boxes = [len(limit.proved()[1]) for limit in evidence.limits]
        if self.length and (boxes, len(evidence)) == (self._boxes_seen, self._results_seen):
            return
        new = [x.proved(seen) for x, seen in zip(evidence.limits, self._boxes_seen, strict=True)]
        self._boxes_seen, self._intervals = boxes, {}
        for row in range(self._results_seen, len(evidence)):
            if aim := evidence.aims.get(evidence.ids[row]):
                self._simulated[aim.sample] = aim.ranks, bool(evidence.fails[row])
        self._results_seen = len(evidence)
        self.numbers, self.ranks, self.outcomes = self._sifted(
            self.numbers, self.ranks, self.outcomes, new
        )
        if self._wants_more():
            proved = [_largest_last(*limit.proved()) for limit in evidence.limits]
            while self._wants_more():
                self._extend(proved)

    def available(self) -> Bools:
        """The open samples that no pending call would settle, and no call of their own has."""
        evidence, free = self._evidence, np.ones(len(self.numbers), bool)
        for point_id in evidence.pending:
            if aim := evidence.aims.get(point_id):
                low, high = evidence.event.order.decided(Cell.at(aim.ranks), aim.failing)
                free &= ~((low <= self.ranks) & (self.ranks <= high)).all(axis=1)
                free &= self.numbers != aim.sample
        for row in np.flatnonzero(np.isin(self.numbers, [*evidence.last_aims])):
            free[row] &= (evidence.last_aims[self.numbers[row]].ranks != self.ranks[row]).any()
        return free

    def _wants_more(self) -> bool:
        longest = min(LONGEST, _GROWTH * (len(self._evidence) + 1))
        roomy = len(self.numbers) < MOST_OPEN and len(self.failures) < COUNTS[-1] // 4
        return roomy and self.length < longest

    def _extend(self, proved: list[tuple[Floats, Bools]]) -> None:
        measure = self._evidence.measure
        ranks = self._rng.random((_BLOCK, measure.dimension)) + 2.0**-54
        np.subtract(1, ranks, out=ranks, where=self._flipped)
        if not measure.independent:
            ranks = to_ranks(measure.scores(to_scores(ranks)))
        numbers = self.length + np.arange(_BLOCK)
        self.length += _BLOCK
        outcomes = np.full((_BLOCK, len(proved)), OPEN)
        numbers, ranks, outcomes = self._sifted(numbers, ranks, outcomes, proved)
        if len(numbers):
            self.numbers = np.concatenate([self.numbers, numbers])
            self.ranks = np.concatenate([self.ranks, ranks])
            self.outcomes = np.concatenate([self.outcomes, outcomes])

    def _sifted(
        self, numbers: Ints, ranks: Floats, outcomes: Ints, proved: list[tuple[Floats, Bools]]
    ) -> tuple[Ints, Floats, Ints]:
        """The samples that stay open. Those that fail are noted."""
        for limit, (boxes, fails) in enumerate(proved):
            _settle(ranks, outcomes, limit, boxes, fails)
        for number in [n for n in self._simulated if n < self.length]:
            # Its own result settles a sample with no order, or within the tolerance, as well.
            simulated, failed = self._simulated.pop(number)
            row = np.searchsorted(numbers, number)
            if row < len(numbers) and (ranks[row] == simulated).all():
                outcomes[row] = FAILING if failed else SAFE
        event = self._evidence.event
        surely = event.chance([*(outcomes == FAILING).T]) > 0
        kept = (event.chance([*(outcomes != SAFE).T]) > 0) & ~surely
        if surely.any():
            self.failures = np.sort(np.append(self.failures, numbers[surely]), kind="stable")
        return numbers[kept], ranks[kept], outcomes[kept]


def _largest_last(boxes: Floats, fails: Bools) -> tuple[Floats, Bools]:
    """The search for a box runs backward, and most samples lie in the largest."""
    order = np.argsort((boxes[:, 1] - boxes[:, 0]).prod(axis=1))
    return boxes[order], fails[order]


@compiled
def _settle(ranks: Floats, outcomes: Ints, limit: int, boxes: Floats, fails: Bools) -> None:
    for row in range(len(ranks)):
        box = last_holding(boxes, ranks[row]) if outcomes[row, limit] == OPEN else -1
        if box >= 0:
            outcomes[row, limit] = FAILING if fails[box] else SAFE
