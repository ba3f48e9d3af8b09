"""A distribution may be given as a textbook prints it, or as measured data."""

import math

import numpy as np
import pytest

from mrm_dist import InputError, Study
from mrm_dist.analysis.changes import changed_problem
from mrm_dist.problem.marginal import Marginal
from mrm_dist.studyfile.file import read_study_file
from tests.support import MARGIN, mrm, status, write_study

NORMAL = 'distribution = "normal"\nmean = 5\nstd = 1'
FROM_FILE = 'empirical; file = "tests.csv"'


def study_with(folder, law):
    """`law` is a distribution's name, and then its lines, with semicolons between."""
    name, *lines = law.split("; ")
    text = MARGIN.replace(NORMAL, "\n".join([f'distribution = "{name}"', *lines]))
    return write_study(folder, text=text)


def problem_with(folder, law):
    return read_study_file(study_with(folder, law)).problem


@pytest.mark.parametrize(
    ("law", "mean", "std"),
    [
        ("normal; mu = 5; sigma = 2", 5, 2),
        ("normal; mean = 5; sd = 2", 5, 2),
        ("normal; mean = -5; cov = 0.4", -5, 2),
        ("lognormal; mean = 30; cov = 0.1", 30, 3),
        ("lognormal; mean = 30; stdev = 3; loc = 20", 30, 3),
        ("lognormal; median = 6; sigma_log = 1; loc = 5", 5 + math.e**0.5, 2.1611974),
        ("lognormal; mu_log = 0; sigma_log = 1; loc = 5", 5 + math.e**0.5, 2.1611974),
        ("gumbel; mean = 10; cov = 0.2", 10, 2),
        ("uniform; min = 0; max = 12", 6, 12**0.5),
        ("uniform; mean = 6; cov = 0.5", 6, 3),
        ("triangular; lower = 0; mode = 3; upper = 6", 3, 1.5**0.5),
        ("weibull; mean = 21; cov = 0.2; loc = 1", 21, 4.2),
        ("gamma; mean = 8; std = 4", 8, 4),
        ("gamma; shape = 4; rate = 0.5", 8, 4),
        ("beta; mean = 3; std = 1; min = 1; max = 9", 3, 1),
        ("exponential; rate = 4", 0.25, 0.25),
        ("exponential; lambda = 4; loc = 1", 1.25, 0.25),
        ("exponential; mean = 4", 4, 4),
        ("empirical; values = [4, 1, 1]", 2, 2**0.5),
    ],
)
def test_each_spelling_has_its_moments(law, mean, std, tmp_path):
    frozen = problem_with(tmp_path, law).inputs[0].distribution
    assert (frozen.mean(), frozen.std()) == pytest.approx((mean, std))


@pytest.mark.parametrize(
    ("law", "message"),
    [
        ("normal; mean = 5; std = 1; sigma = 1", "R.sigma and std give the same parameter"),
        ("normal; mean = 5; std = 1; cov = 0.2", "R.cov and std give the same parameter"),
        ("uniform; low = 0; min = 0; high = 1", "R.min and low give the same parameter"),
        ("exponential; rate = 1; lambda = 1", "R.lambda and rate give the same parameter"),
        ("exponential; rate = 1; scale = 1", "R.scale and rate give the same parameter"),
        ("exponential; lambda = 0", "R.lambda must be positive"),
        ("normal; mean = 0; cov = 0.1", "R.cov is std over the mean, and the mean is 0"),
        ("normal; mean = 1e300; cov = 1e300", "R.distribution normal does not allow"),
        (
            "lognormal; mu = 1; sigma_log = 1",
            "R.mu is ambiguous on a lognormal; write mean .* mu_log",
        ),
        ("lognormal; mean = 1; sigma = 1", "R.sigma is ambiguous .* std .* or sigma_log"),
        ("lognormal; mean = 1; std = 1; loc = 2", r"R.mean must be above loc \(2\)"),
        ("lognormal; mean = 1; sigma_log = 1", "R.sigma_log = 1 does not go with the other"),
        ("gumbel; mu = 1; sigma = 1", "R.mu = 1 is not a parameter here"),
        ("normal; median = 5; std = 1", r"R.median = 5 is not a parameter here [^?]*$"),
        ("normal; mean = 5; std = 1; min = 0", "write truncate"),
        ('normal; mean = 5; std = 1; units = "kN"', "did you mean 'unit'"),
        ('histogram; bins = "many"', "R.distribution 'histogram' is unknown; choose from normal"),
        ("empirical", "values is missing; empirical takes values, or file and column"),
        ("empirical; values = []", "R.values must be a list of finite numbers"),
        (f"{FROM_FILE}; values = [1]", "R takes either values, or file and column"),
        (FROM_FILE, "R.file: .*tests.csv: cannot be read"),
    ],
)
def test_a_slip_is_refused_with_its_key(law, message, tmp_path):
    with pytest.raises(InputError, match=message):
        problem_with(tmp_path, law)


@pytest.mark.parametrize(
    ("law", "edit", "mean", "std"),
    [
        ("normal; mean = 5; cov = 0.2", {"R.mean": 10}, 10, 2),
        ("normal; mean = 5; cov = 0.2", {"R.sigma": 3}, 5, 3),
        ("normal; mu = 5; sd = 1", {"R.cov": 0.4}, 5, 2),
        ("exponential; rate = 2; loc = 1", {"R.scale": 3}, 4, 3),
        ("gumbel; loc = 9; scale = 2", {"R.mean": 5, "R.cov": 0.2}, 5, 1),
    ],
)
def test_a_what_if_may_use_another_spelling(law, edit, mean, std, tmp_path):
    frozen = changed_problem(problem_with(tmp_path, law), edit).inputs[0].distribution
    assert (frozen.mean(), frozen.std()) == pytest.approx((mean, std))


def test_a_what_if_keeps_a_shift(tmp_path):
    problem = problem_with(tmp_path, "lognormal; median = 6; sigma_log = 1; loc = 5")
    other = changed_problem(problem, {"R.mean": 8, "R.std": 1})
    assert other.inputs[0].distribution.support()[0] == 5


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("R\n4.5\n3\n4.5\n", ""),
        ("4.5\n3\n4.5\n", ""),
        ("R (MPa)\n4,5\n3\n4,5\n", ""),
        ('"R"\n"1" 4.5\n"2" 3\n"3" 4.5\n', ""),
        ("no;Yield stress;E\n1;4,5;7\n2;3;7\n3;4,5;7\n4;;7\n", '; column = "Yield stress"'),
        ("1 4.5\n2 3\n3 4.5\n", '; column = "#2"'),
    ],
)
def test_measured_data_is_read_as_an_import_is(text, column, tmp_path):
    (tmp_path / "tests.csv").write_text(text)
    table = problem_with(tmp_path, FROM_FILE + column).inputs[0].distribution.dist
    assert (table.xk.tolist(), table.pk.tolist()) == ([3, 4.5], [1 / 3, 2 / 3])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("R\n4\n#DIV/0!\n", "row 3, column R: '#DIV/0!' is not a number"),
        ("R\nrunout\n4\n", "row 2, column R: 'runout' is not a number"),
        ("n,R\n1,\n2,4\n", "row 2, column R: the cell is empty"),
        ("R\n4\ninf\n", "row 3, column R: inf is not finite"),
        ("n,R\n1,4\n2,6\nMean,5\nMax,6\n", "row 4 is labelled 'Mean'"),
        ("R\n", "has no values"),
        ("", "tests.csv: is empty"),
        ("1 4\n2 5\n", 'Set column = "HEADING"'),
        ("1,4\n2,5\n", 'Set column = "HEADING"'),
    ],
)
def test_bad_data_is_refused_by_row(text, message, tmp_path):
    (tmp_path / "tests.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        problem_with(tmp_path, FROM_FILE)


def test_a_study_keeps_its_data_and_notices_a_change(tmp_path):
    (data := tmp_path / "tests.csv").write_text("R\n4.5\n3\n5\n")
    study = study_with(tmp_path, FROM_FILE)
    Study.load(study).run(lambda R, S: R - S, 10)
    data.write_text("R\n4.5\n3\n6\n")
    assert "inputs.R.values was" in mrm("run", study).stderr
    data.write_text("R\n3\n5\n4.5\n")
    assert Study.load(study).result().calls == 10
    data.unlink()
    assert Study.load(study).run(lambda R, S: R - S, 12).calls == 12
    study.unlink()
    assert (
        Study.load(tmp_path / "study.db").whatif().upper == status(tmp_path / "study.db")["upper"]
    )


def test_values_that_differ_in_the_last_digit_each_keep_their_share(tmp_path):
    problem = problem_with(tmp_path, f"empirical; values = [0.3, {0.1 + 0.2}, 7, 9]")
    marginal = Marginal(problem.inputs[0].distribution)
    low, high = marginal.cell(marginal.atoms)
    assert (low.tolist(), high.tolist()) == ([0, 0.25, 0.5, 0.75], [0.25, 0.5, 0.75, 1])
    assert np.exp(marginal.log_density(marginal.atoms)) == pytest.approx([0.25] * 4)
