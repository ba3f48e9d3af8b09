"""The solvers' problems. Each fails when its output is at or above the threshold.

An effect is + (raises the output), - or ?. Each p is from `python -m benchmarks.solvers.reference`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from benchmarks.problems import Reference
from benchmarks.solvers import external, numerical
from mrm_dist import Input, Problem

N = stats.norm
_EFFECTS = {"+": "increases", "-": "decreases", "?": "unknown"}


@dataclass(frozen=True)
class Solver:
    run: Callable
    laws: list
    effects: str
    threshold: float
    p: float
    tolerance: float = 0.0
    noise: float = 0.0  # the deviation of the log of a random factor on the output

    @property
    def reference(self) -> Reference:
        pairs = enumerate(zip(self.laws, self.effects, strict=True))
        inputs = [Input(f"x{i}", law, _EFFECTS[effect]) for i, (law, effect) in pairs]
        problem = Problem(inputs + [Input.seed("rng")] * bool(self.noise), ">=", self.threshold)
        return Reference(problem, self._simulate, self.p, self.tolerance)

    def _simulate(self, rng=None, **x):
        value = float(self.run(np.array([*x.values()])))
        return value * np.random.default_rng(rng).lognormal(0, self.noise) if rng else value

    @property
    def signs(self):
        """For plain learning's batches, if every effect is known."""
        return None if "?" in self.effects else np.where(np.array([*self.effects]) == "+", 1, -1)


def _lognormals(sigma_log, *medians):
    return [stats.lognorm(sigma_log, scale=median) for median in medians]


_FRAME = _lognormals(0.15, 400, 330, 220, 5, 4, 2.6) + _lognormals(0.25, 0.05, 1)
_RESERVOIR = [*_lognormals(0.3, 0.8), N(2, 0.15), *_lognormals(0.2, 8)]
_RESERVOIR += [stats.uniform(-2, 2), N(3, 0.25), N(15, 2)]
_SOILS = [*_lognormals(0.3, 12, 14, 22), *(N(f, 0.08 * f) for f in (30, 27, 18)), stats.beta(3, 17)]
_COLUMN = [*_lognormals(0.3, *[1] * 8), stats.gumbel_r(3, 0.25)]
_ROD = [*_lognormals(0.2, *[1] * 8), N(3.1, 0.25)]
_BATCH = [*_lognormals(0.12, 1), N(1, 0.05), *_lognormals(0.1, 1), stats.uniform(0.85, 0.3)]
_BATCH += [N(0, 0.1), N(1, 0.04)]
_FOOTING = [*_lognormals(0.25, *[1] * 5), *[stats.gumbel_r(1.6, 0.2)] * 3, *_lognormals(0.15, 1)]
_GATES = [*[N(0.5, 0.06)] * 3, *_lognormals(0.2, 20, 30, 40), *_lognormals(0.08, 1), N(1.5, 0.05)]
_MAST = _lognormals(0.2, *[1] * 4) + _lognormals(0.15, *[1] * 4)
_DEMANDS = [*[stats.gamma(6, scale=2)] * 9, N(115, 5)]

TUNED = {
    "seepage": Solver(numerical.seepage, _lognormals(0.6, *[1] * 12), "+" * 12, 1.05, 9.202e-4),
    "buckling": Solver(numerical.buckling, _COLUMN, "-" * 8 + "+", 0.61, 4.442e-4),
    "quake": Solver(numerical.quake, _FRAME, "?" * 8, 0.135, 5.284e-4),
    "dam": Solver(numerical.dam, _RESERVOIR, "+-++--", 3.1, 2.969e-4),
    "slope": Solver(numerical.slope, _SOILS, "------+", 1.0, 1.551e-4),
    "rod": Solver(numerical.rod, _ROD, "?" * 9, 10, 5.682e-4),
    "reactor": Solver(numerical.reactor, _BATCH, "++--++", 2.5, 5.18e-4, tolerance=1e-3),
    "field": Solver(numerical.field, [N()] * 24, "?" * 24, 3.2, 1.429e-3),
}
SET_ASIDE = {
    "contact": Solver(numerical.contact, _FOOTING, "?" * 9, 0.7, 1.129e-3),
    "gates": Solver(external.gates, _GATES, "++++++--", 4, 2.739e-4, tolerance=0.01),
    "mast": Solver(external.mast, _MAST, "----++++", 0.295, 8.750e-4, tolerance=1e-6),
    "grid": Solver(external.grid, _DEMANDS, "+" * 9 + "-", 42, 4.068e-4, tolerance=1e-3),
}
SOLVERS = TUNED | SET_ASIDE
NOISY = {"noisy_dam": replace(TUNED["dam"], noise=0.12, p=8.59e-4)}
