"""The bias of the maximum-likelihood estimate, and the estimate without it."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np

from mrm_dist.analysis.bootstrap.replicates import Experiment, replicate
from mrm_dist.analysis.bootstrap.training import fit_network
from mrm_dist.analysis.results import StudyResults
from mrm_dist.answer import answer_of
from mrm_dist.answer.statement import P
from mrm_dist.errors import InputError, MrmError
from mrm_dist.method.guided.numerics import arithmetic
from mrm_dist.method.uniform import Uniform
from mrm_dist.study.opened import OpenStudy

if TYPE_CHECKING:
    from distributed import Client

    Connect = Callable[[], contextlib.AbstractContextManager[Client | None]]

_WINDOWS = 20  # starts that the window rule tries, over the first three quarters of the draws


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
    with connect() as client:
        errors = replicate(
            Experiment(network, study.cube.measure, summary.calls, [*own]), seeds, client, advance
        )
    errors = errors[~np.isnan(errors[:, 0])] - volume
    if len(errors) < 2:
        raise MrmError("too few replicates gave an estimate; run more calls, or more replicates")
    # A replicate that a later start leaves with no estimate counts as estimating zero.
    errors = np.nan_to_num(errors, nan=-volume)
    best = int((errors**2).mean(axis=0).argmin())
    skip, bias = [*own][best], float(errors[:, best].mean())
    return Bootstrap(
        needed=True,
        estimate=own[skip],
        corrected=min(max(own[skip] - bias, summary.lower), summary.upper),
        bias=bias,
        bias_std_error=float(
            np.hypot(errors[:, best].std(ddof=1) / len(errors) ** 0.5, volume_error)
        ),
        replicates=len(errors),
        first_draw=skip + 1,
        network_volume=volume,
        training_error=training_error,
    )
