import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from benchmarks.problems import toy
from mrm_dist import MrmError, Study
from mrm_dist.analysis.bootstrap.network import Network, fit_network, sample_below
from mrm_dist.analysis.results import StudyResults
from mrm_dist.method.measure import Measure
from tests.support import MARGIN, mrm, write_study


@pytest.mark.parametrize("dimension", [2, 5])
def test_the_network_fits_its_points_and_is_monotone(dimension):
    reference = toy(dimension, 0.05)
    study = Study(reference.problem, seed=1, strategy="uniform")
    result = study.run(reference.simulator, 200)
    network, error = fit_network(StudyResults.of(study._opened), np.random.default_rng(1))
    assert error < 0.0025
    assert (
        result.lower
        < network.volume(Measure.standard(dimension), np.random.default_rng(1))[0]
        < result.upper
    )

    def vectors(least):
        return st.lists(st.floats(least, 40), min_size=dimension, max_size=dimension).map(np.array)

    @settings(derandomize=True, deadline=None, database=None)
    @given(vectors(-40), vectors(0))
    def never_falls(point, rise):
        assert network(point + rise) >= network(point)

    never_falls()


def test_the_volume_under_two_planes_is_exact():
    slopes = np.array([[[1, 1e-12], [1e-12, 1]]])
    volume, error = Network(slopes, np.array([[2.0, 2.5]])).volume(
        Measure.standard(2), np.random.default_rng(1)
    )
    assert volume == pytest.approx(1 - stats.norm.cdf(2) * stats.norm.cdf(2.5), abs=5 * error)
    assert error < 1e-3 * volume


def test_training_points_are_uniform_where_orthants_overlap():
    points = sample_below(np.array([[1, 0.5], [0.5, 1]]), 9000, np.random.default_rng(1))
    counts = np.histogram2d(*points.T, bins=2, range=[[0, 1]] * 2)[0]
    np.testing.assert_allclose(counts, [[3000, 3000], [3000, 0]], atol=200)


def test_the_command_on_dask_agrees_with_python(tmp_path):
    study = write_study(tmp_path)
    result = Study.load(study).run(lambda R, S: R - S, 100)
    before = (tmp_path / "study.db").read_bytes()
    found = json.loads(mrm("bootstrap", study, "--replicates", 60, "--json").stdout)
    assert found == vars(Study.load(study).bootstrap(60))
    assert (found["estimate"], found["replicates"]) == (result.estimate, 60)
    assert found["corrected"] == result.estimate - found["bias"]
    assert abs(found["bias"]) < 4 * found["bias_std_error"] < 0.05 * result.estimate
    assert (tmp_path / "study.db").read_bytes() == before


def test_the_window_rule_corrects_the_estimate_from_its_own_start(tmp_path):
    study = Study.load(write_study(tmp_path))
    result = study.run(lambda R, S: R - S, 100)
    found = study.bootstrap(60, window=True)
    assert 1 <= found.first_draw <= 75
    assert (
        found.estimate
        == study._opened.state.inference.strategy.estimate(found.first_draw - 1).value
    )
    assert result.lower <= found.corrected <= result.upper


def test_a_guided_study_needs_no_correction(tmp_path):
    study = write_study(tmp_path, text=MARGIN.replace("uniform", "guided"))
    Study.load(study).run(lambda R, S: R - S, 5)
    done = mrm("bootstrap", study)
    assert (done.exit_code, "No correction is needed" in done.stdout) == (0, True)


def test_a_study_with_no_estimate_is_told_to_go_on(tmp_path):
    study = Study.load(write_study(tmp_path))
    study.run(lambda R, S: R - S, 3)
    with pytest.raises(MrmError, match="run more calls"):
        study.bootstrap()
