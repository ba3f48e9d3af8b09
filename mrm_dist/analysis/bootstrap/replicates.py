"""The uniform strategy, run again and again on a network."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtri

from mrm_dist.analysis.bootstrap.network import Network
from mrm_dist.method.arrays import Floats
from mrm_dist.method.event import Event
from mrm_dist.method.evidence import Evidence
from mrm_dist.method.measure import Measure
from mrm_dist.method.order import Cell
from mrm_dist.method.strategy import Goal
from mrm_dist.method.uniform import Uniform
from mrm_dist.names import LONE_OUTPUT

if TYPE_CHECKING:
    from distributed import Client

_PER_TASK = 20


@dataclass(frozen=True)
class Experiment:
    network: Network
    measure: Measure
    calls: int
    skips: Sequence[int]  # numbers of first draws to leave out of the likelihood

    def estimates(self, seeds: Sequence[int]) -> Floats:
        """A row for each seed, and a column for each skip; NaN where there is no estimate."""
        return np.array([self._replicate(seed) for seed in seeds], float)

    def _replicate(self, seed: int) -> list[float | None]:
        slopes, offsets = self.network.slopes, self.network.offsets
        evidence = Evidence(Event.plain(self.measure.dimension), self.measure)
        strategy = Uniform(evidence, seed, eager=False)
        for index in itertools.count(1):
            if len(evidence) == self.calls or evidence.region.used_up:
                break
            proposal = strategy.propose(index, Goal(), evidence.pending.positions)
            assert proposal is not None, "only a pending point makes a strategy wait"
            ranks = proposal.ranks
            margin = float((slopes @ ndtri(ranks) + offsets).min(axis=1).max())
            evidence.open(index, proposal, ranks)
            if evidence.region.exact or evidence.infer(ranks) is None:
                evidence.learn(index, Cell.at(ranks), {LONE_OUTPUT: margin})
            else:
                evidence.settle(index, Cell.at(ranks), margin <= 0)
        return [strategy.estimate(skip).value for skip in self.skips]


def replicate(
    experiment: Experiment,
    seeds: Sequence[int],
    client: "Client | None",
    advance: Callable[[int], None],
) -> Floats:
    """On the client's workers, or else here. `advance` is told of each batch that is done."""
    batches = [seeds[start : start + _PER_TASK] for start in range(0, len(seeds), _PER_TASK)]
    if client is None:
        answers = map(experiment.estimates, batches)
    else:
        futures = client.map(experiment.estimates, batches, pure=False)
        answers = map(client.gather, futures)
    rows = []
    for answer in answers:
        rows.append(answer)
        advance(len(answer))
    return np.concatenate(rows)
