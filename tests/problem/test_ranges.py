"""Parameters and designs as they are declared."""

import math

import pytest
from scipy import stats

from mrm_dist import Design, Input, InputError, Parameter, Problem, Study
from mrm_dist.problem.arithmetic import Arithmetic
from mrm_dist.problem.cube import Cube
from mrm_dist.problem.description import build_problem, changes, describe
from mrm_dist.studyfile.file import read_study_file
from tests.support import mrm

FILE = """
[constants]
price = 2

[parameters.level]
range = [2, 6]
effect = "increases"

[parameters.d]
range = [1, 10]

[inputs.X]
distribution = "normal"
mean = "d"
std = 0.3
effect = "increases"

[design]
minimise = "level * d + price"
probability = 1e-3
subject_to = ["d <= 2 * level"]
"""


def read(folder, text):
    (folder / "study.toml").write_text(text)
    return read_study_file(folder / "study.toml").problem


@pytest.mark.parametrize(
    ("text", "value"),
    [("-a^2 + 2 * b", -5), ("max(a, b, 1) / sqrt(4)", 1.5), ("2**-b * pi", math.pi / 4)],
)
def test_arithmetic_has_its_usual_meaning(text, value):
    assert Arithmetic(text, "ab")(a=3, b=2) == value


def test_a_chain_of_comparisons_is_as_tight_as_its_tightest():
    assert Arithmetic("1 <= a <= b + 5", "ab", comparison=True)(a=6, b=2) == 1


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("[2, 6]", "[2, 2]", "level.range must be [low, high] with low < high"),
        ("[2, 6]", "[2, inf]", "level.range must be finite"),
        ("range = [2, 6]", "", "parameters.level.range is missing"),
        ("std = 0.3", 'std = "d - 2"', "inputs.X, given d = 1: std must be positive, got -1"),
        ('mean = "d"', 'mean = "dd"', "inputs.X.mean = 'dd': 'dd' is no parameter"),
        ('mean = "d"', "mean = 1", "parameters.d does nothing"),
        ('"normal"\nmean = "d"\nstd = 0.3', '"scipy:poisson"\nmu = "d"', "only a continuous"),
        (FILE[FILE.index("[design]") :], "", "2 parameters and no design"),
        ("[design]", "[failure]\nprobability = 0.1\n[design]", "not supported with parameters"),
        ("level * d + price", "open('made', 'w')", "is not arithmetic"),
        ("level * d + price", "level.real", "is not arithmetic"),
        ("level * d + price", "(" * 900 + "d" + ")" * 900, "is not arithmetic"),
        ("level * d + price", "9^9^9^9", "OverflowError"),
        ("level * d + price", "1 / (level - 2)", "at level = 2, d = 1 raises ZeroDivisionError"),
        ("level * d + price", "none.py:cost", "design.minimise: cannot load"),
        ("d <= 2 * level", "d - level", "must compare with <= or >="),
        ("d <= 2 * level", "d >= 6 * level", "leaves no values"),
        ("probability = 1e-3", "", "needs one target"),
        ("probability = 1e-3", "probability = 3", "design.probability must be from 1e-12 to 0.5"),
        ("probability = 1e-3", "probability = { g = 0.1 }", "'g' is not an output"),
    ],
)
def test_a_mistake_is_refused_with_its_cause(old, new, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError) as caught:
        read(tmp_path, FILE.replace(old, new))
    assert cause in str(caught.value).replace('"', "'")
    assert [file.name for file in tmp_path.iterdir()] == ["study.toml"]


def test_a_cost_may_be_a_function_in_a_file(tmp_path):
    (tmp_path / "cost.py").write_text("def cost(d, price): return d * price")
    problem = read(tmp_path, FILE.replace("level * d + price", "cost.py:cost"))
    assert problem._brief.cost({"level": 3, "d": 4}) == 8
    stored = describe(problem)
    assert describe(build_problem(stored)) == stored
    (tmp_path / "cost.py").write_text("def cost(d): return d")
    assert [*changes(stored, read_study_file(tmp_path / "study.toml").problem)] == [
        "design.minimise.python"
    ]


def test_only_a_parameter_with_an_effect_reaches_the_simulator_and_never_beyond_its_range(tmp_path):
    problem = read(tmp_path, FILE)
    assert problem.names == ["X", "level"]
    assert not changes(describe(problem), build_problem(describe(problem)))
    cube = Cube(problem)
    ends = [cube.values(cube.locate([5, 3.2]).low * 0 + rank)[1] for rank in (1e-30, 1 - 1e-15)]
    assert ends == [2, 6]
    assert cube.values(cube.locate([5, 3.2]).low)[1] == 3.2


def test_what_needs_one_probability_is_refused(tmp_path):
    inputs, level = [Input("x", stats.norm(), "increases")], Parameter("a", (0, 1), "increases")
    problem = Problem(inputs, parameters=[level], design=Design(minimize="a", probability=0.1))
    with pytest.raises(InputError, match="does not support parameters"):
        Study(problem, strategy="uniform")
    with pytest.raises(InputError, match=r"stop\.decide is about one probability"):
        Study(problem).run(lambda x, a: x + a, decide=0.1)
    Study(problem, tmp_path / "study.db")
    assert (
        "--curve is for a study with one" in mrm("export", tmp_path / "study.db", "--curve").stderr
    )
