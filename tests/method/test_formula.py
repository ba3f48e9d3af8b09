"""The formula that a process may start from."""

import json

import numpy as np
import pytest
from scipy.special import ndtr

from benchmarks.catalogue import case, gumbel, lognormal
from mrm_dist.method.guided.surrogates.features import Features
from mrm_dist.method.guided.surrogates.formula import Formula, best_formula
from mrm_dist.method.memos import from_data, to_data
from mrm_dist.problem.cube import Cube

LAWS = [lognormal(10, 1), lognormal(3, 0.3), gumbel(5, 0.6), gumbel(2, 0.4)]
CUBE = Cube(case(LAWS, "++--", sum, 0).problem)
FEATURES = Features(CUBE.measure, np.ones(4, bool))


def results(margin, count, seed):
    scores = np.random.default_rng(seed).normal(-0.5, 1, (count, 4)).clip(-3, 3)
    return scores, np.array([margin(*CUBE.values(ndtr(point))) for point in scores])


@pytest.mark.parametrize(
    "margin",
    [
        lambda a, b, c, d: (a + b - c - 2 * d) / 1.5,
        lambda a, b, c, d: 8 - 60 * (c + 2 * d) / (a * b**2),
        lambda a, b, c, d: (a * b**0.5 - c * d) / 3,
    ],
    ids=["a sum", "loads over a stiffness", "a resistance less a load"],
)
def test_forty_results_give_a_textbook_margin_everywhere(margin):
    formula = best_formula(FEATURES, *results(margin, 40, 0), None)
    stored = from_data(Formula, json.loads(json.dumps(to_data(formula))))
    points, margins = results(margin, 200, 1)
    assert np.median(np.abs(stored.at(FEATURES, points)[0] - margins)) < 0.01


def test_a_few_results_give_none_as_any_would_fit_them():
    assert best_formula(FEATURES, *results(lambda a, b, c, d: a + b - c - d, 6, 0), None) is None


def test_it_does_not_pass_for_exact_on_noise():
    points, margins = results(lambda a, b, c, d: a + b - c - 2 * d, 40, 0)
    noise = np.random.default_rng(2).normal(0, 0.3, 40)
    assert best_formula(FEATURES, points, margins + noise, None).misfit > 0.03
