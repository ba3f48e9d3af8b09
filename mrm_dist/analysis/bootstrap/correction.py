"""The bias of the maximum-likelihood estimate, and the estimate without it."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtri

from mrm_dist.analysis.bootstrap.network import Network, fit_network
from mrm_dist.analysis.results import StudyResults
from mrm_dist.answer import answer_of
from mrm_dist.answer.statement import P
from mrm_dist.errors import InputError, MrmError
from mrm_dist.method.arrays import Floats
from mrm_dist.method.event import Event
from mrm_dist.method.evidence import Evidence
from mrm_dist.method.guided.numerics import arithmetic
from mrm_dist.method.measure import Measure
from mrm_dist.method.order import Cell
from mrm_dist.method.strategy import Goal
from mrm_dist.method.uniform import Uniform
from mrm_dist.names import LONE_OUTPUT
from mrm_dist.study.opened import OpenStudy

if TYPE_CHECKING:
    from distributed import Client

    Connect = Callable[[], contextlib.AbstractContextManager[Client | None]]

_WINDOWS = 20  # starts that the window rule tries, over the first three quarters of the draws
_PER_TASK = 20


@dataclass(frozen=True)
class Bootstrap:
    """`corrected` is `estimate` less `bias`, kept inside the bounds.

    The bias is the uniform strategy's. For a guided study `needed` is false, and nothing is done.
    """

    needed: bool
    estimate: float | None
    corrected: float | None
    bias: float = 0.0
    bias_std_error: float = 0.0  # from the finite numbers of replicates and of lines
    replicates: int = 0  # that gave an estimate
    first_draw: int = 1  # of the likelihood; the paper's k*
    network_volume: float | None = None
    training_error: float | None = None


def bootstrap(
    opened: OpenStudy,
    replicates: int,
    window: bool,
    connect: Connect = contextlib.nullcontext,
    advance: Callable[[int], None] = lambda count: None,
) -> Bootstrap:
    if not isinstance(replicates, Integral) or replicates < 2:
        raise InputError(f"replicates must be a whole number, at least 2, got {replicates!r}")
    study = StudyResults.of(opened)
    summary, rng = study.summary, np.random.default_rng(study.settings.seed)
    if (asked := answer_of(summary)).first.quantity != P or asked.first.subject.name:
        raise InputError(f"the bootstrap corrects an estimate of p, not this: {asked.question}")
    if study.settings.strategy != "uniform":
        return Bootstrap(False, summary.estimate, summary.estimate)
    if summary.no_bounds:
        raise InputError(f"the bootstrap needs bounds, and there are none: {summary.no_bounds}")
    if study.evidence.lone is None or not study.evidence.rising.all():
        raise InputError("the bootstrap needs a lone limit that is monotone in every input")
    strategy = opened.latest().inference.strategy
    assert isinstance(strategy, Uniform)
    starts = np.linspace(0, 0.75 * summary.draws, _WINDOWS if window else 1).astype(int).tolist()
    own = {skip: value for skip in starts if (value := strategy.estimate(skip).value)}
    if 0 not in own:
        raise MrmError("the study has no maximum-likelihood estimate to correct; run more calls")
    with arithmetic():
        network, training_error = fit_network(study, rng)
        volume, volume_error = network.volume(study.cube.measure, rng)
    seeds = rng.integers(2**62, size=int(replicates)).tolist()
    experiment = Experiment(network, study.cube.measure, summary.calls, [*own])
    with connect() as client:
        errors = experiment.repeated(seeds, client, advance)
    errors = errors[~np.isnan(errors[:, 0])] - volume
    if len(errors) < 2:
        raise MrmError("too few replicates gave an estimate; run more calls, or more replicates")
    # A replicate that a later start leaves with no estimate counts as estimating zero.
    errors = np.nan_to_num(errors, nan=-volume)
    best = int((errors**2).mean(axis=0).argmin())
    skip, bias = [*own][best], float(errors[:, best].mean())
    noise = errors[:, best].std(ddof=1) / len(errors) ** 0.5
    return Bootstrap(
        needed=True,
        estimate=own[skip],
        corrected=min(max(own[skip] - bias, summary.lower), summary.upper),
        bias=bias,
        bias_std_error=float(np.hypot(noise, volume_error)),
        replicates=len(errors),
        first_draw=skip + 1,
        network_volume=volume,
        training_error=training_error,
    )


@dataclass(frozen=True)
class Experiment:
    network: Network
    measure: Measure
    calls: int
    skips: Sequence[int]  # numbers of first draws to leave out of the likelihood

    def repeated(
        self, seeds: Sequence[int], client: Client | None, advance: Callable[[int], None]
    ) -> Floats:
        """On the client's workers, or else here. `advance` is told of each batch that is done."""
        batches = [seeds[start : start + _PER_TASK] for start in range(0, len(seeds), _PER_TASK)]
        if client is None:
            answers = map(self.estimates, batches)
        else:
            futures = client.map(self.estimates, batches, pure=False)
            answers = map(client.gather, futures)
        rows = []
        for answer in answers:
            rows.append(answer)
            advance(len(answer))
        return np.concatenate(rows)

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
