"""Simulators with random numbers of their own."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

from mrm_dist import Input, InputError, Output, Problem, Study
from tests.support import SEED, holds

INPUTS = [Input("x", stats.norm(), "increases"), Input("y", stats.norm(), "increases")]
NOISY = Problem([*INPUTS, Input.seed("rng")])
P = ndtr(-2)


def margin(x, y, rng):
    return 3 + x + y + 0.5 * np.random.default_rng(rng).standard_normal()


@pytest.mark.parametrize("output", [float, np.sign])
def test_the_estimate_counts_the_noise_and_nothing_is_guaranteed(output):
    seeds = []

    def simulator(x, y, rng):
        seeds.append(rng)
        return output(margin(x, y, rng))

    result = Study(NOISY, seed=SEED).run(simulator, 100)
    assert (result.guaranteed, result.lower, result.upper) == (False, 0, 1)
    assert "random numbers from rng" in result.no_bounds
    assert holds(result, P)
    assert result.estimate == pytest.approx(P, rel=0.7)
    assert len(set(seeds)) == 100
    assert all(type(seed) is int and 1 <= seed < 2**31 for seed in seeds)


def test_a_resumed_study_goes_on_with_the_same_seeds(tmp_path):
    whole = Study(NOISY, seed=SEED).run(margin, 16)
    Study(NOISY, tmp_path / "a.db", seed=SEED).run(margin, 13)
    assert Study.load(tmp_path / "a.db").run(margin, 16) == whole


def test_a_seed_takes_no_effect(tmp_path):
    path = tmp_path / "study.toml"
    path.write_text(
        '[inputs.rng]\ndistribution = "seed"\neffect = "increases"\n'
        '[simulator]\ncommand = ["echo", "1"]\n[stop]\ncalls = 5\n'
    )
    with pytest.raises(InputError, match=r"inputs\.rng\.effect is given, but a seed has none"):
        Study.load(path)
    with pytest.raises(InputError, match=r"outputs\.gap\.effects names rng"):
        Problem(NOISY.inputs, outputs=[Output("gap", fails_below=0, effects={"rng": "none"})])


def test_what_a_seed_rules_out_is_refused_with_the_reason():
    with pytest.raises(InputError, match=r'"uniform".*random numbers from rng'):
        Study(NOISY, strategy="uniform")
    with pytest.raises(InputError, match="rng is a seed"):
        Problem(NOISY.inputs, correlation={("x", "rng"): 0.5})
