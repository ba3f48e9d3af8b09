"""Models as their owners have them give the right probability with no wrapper."""

import contextlib

import pytest
from scipy import optimize, stats

from mrm_dist import Study
from mrm_dist.simulator import Runner, Simulator
from mrm_dist.studyfile.file import read_study_file
from tests.support import MARGIN, mrm, status, write_study

STUDY = """
[study]
seed = 1
strategy = "uniform"
[inputs.beta]
distribution = "normal"
mean = 0.3
std = 0.03
effect = "increases"
[failure]
when = ">="
threshold = 0.38
[simulator]
"""
# An epidemic, whose number of cases rises and falls. `each` prints a day.
SOLVER = """BEGIN {{
    {read}; s = 0.999; i = 0.001; printf "{head}"
    for (day = 0; day < 200; day++) {{
        new = beta * s * i; s -= new; i += new - gamma * i
        if (i > peak) peak = i
        printf "{each}", day, i
    }}
    printf "{tail}", peak
}}"""
GIVEN = "beta = {{beta}}; gamma = 0.1"
AWK = 'command = ["awk", "-f", "model.awk"]\n'
TEMPLATE = f'{AWK}templates = ["model.awk"]\n'
OUTPUT = "[simulator.output]\n"


def solver(read=GIVEN, head="", each="", tail=""):
    return SOLVER.format(read=read, head=head, each=each, tail=tail)


def peak(beta):
    s, cases = 0.999, [0.001]
    for _ in range(200):
        new = beta * s * cases[-1]
        s -= new
        cases.append(0.9 * cases[-1] + new)
    return max(cases)


P = stats.norm(0.3, 0.03).sf(optimize.brentq(lambda beta: peak(beta) - 0.38, 0.2, 0.6))
LOG = {"model.awk": solver(each=r"day %d: I = %.9f\n")}
BY_COLUMN = 'getline line < "deck"; beta = substr(line, 1, 10) + 0; gamma = substr(line, 11, 6) + 0'
MODELS = {
    "a log": (LOG, f"{TEMPLATE}{OUTPUT}pattern = 'I = (\\S+)'\ntake = 'max'"),
    "a CSV file": (
        {"model.awk": solver(head=r"day,cases (share)\n", each=r"%d,%.9f\n")},
        f"{TEMPLATE}{OUTPUT}column = 'cases'\ntake = 'max'",
    ),
    "JSON": (
        {"model.awk": solver(tail=r"{\"runs\": [{}, {\"peak\": %.9f}]}")},
        f"{TEMPLATE}{OUTPUT}key = 'runs[1].peak'",
    ),
    "$name": (
        {"model.awk": solver("beta = $beta; gamma = 0.1", tail="%.9f")},
        f'{TEMPLATE}delimiters = ["$", ""]',
    ),
    "a PEST template": (
        {"model.awk": solver(BY_COLUMN, tail="%.9f"), "deck.tpl": "ptf ~\n~  BETA  ~~g   ~\n"},
        f'{AWK}files = ["*"]\ntemplates = {{ deck = "deck.tpl" }}\n[constants]\ng = 0.1',
    ),
    "a subfolder": (
        {"in/model.awk": solver(BY_COLUMN, tail="%.9f"), "in/deck": "{{beta:10.8f}}0.1\n"},
        f'{AWK}files = ["."]\ntemplates = ["in/deck"]\ndirectory = "in"',
    ),
}


def write(folder, files, simulator):
    for name, text in {**files, "study.toml": STUDY + simulator}.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)
    return folder / "study.toml"


def assert_brackets(result):
    assert 0.9 * P < result.lower <= P <= result.upper < 1.1 * P


@pytest.mark.parametrize(("files", "simulator"), MODELS.values(), ids=MODELS)
def test_the_bounds_close_on_the_right_probability(tmp_path, files, simulator):
    study = write(tmp_path, files, simulator)
    program = read_study_file(study).program()
    with contextlib.closing(Runner(Simulator(program))) as runner:
        assert_brackets(Study.load(study).run(lambda **x: runner.run(x, "1").value, calls=20))
    assert read_study_file(study).program().fingerprint == program.fingerprint


def test_a_function_may_return_its_number_in_lists(tmp_path):
    study = Study.load(write(tmp_path, {}, AWK))
    assert_brackets(study.run(lambda beta: [[peak(beta)]], calls=20))


def test_a_run_says_once_that_the_last_match_may_not_be_meant(tmp_path):
    study = write(tmp_path, LOG, f"{TEMPLATE}{OUTPUT}pattern = 'I = (\\S+)'")
    said = mrm("run", study, "--calls", 3, "--workers", 1).stderr
    assert said.count("Set simulator.output.take") == 1
    assert f'"max" reads {peak(0.3):.9f}'[:-3] in said


def test_certain_failure_is_an_answer_like_any_other(tmp_path):
    study = write_study(tmp_path, text=MARGIN)
    Study.load(study).run(lambda R, S: R - S - 100, calls=30)
    said = " ".join(mrm("status", study).stdout.split())
    assert status(study)["lower"] > 0.999
    assert "failure is practically certain" in said
    assert not any(words in said for words in ("none yet", "too few", "used up"))
