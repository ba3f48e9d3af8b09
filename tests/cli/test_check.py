import functools
import itertools
import math
import re
import shutil
from pathlib import Path

import pytest
from scipy import stats

from benchmarks.problems import PROBLEMS, water_level, with_wrong_effect
from mrm_dist import ContradictionError, Input, MrmError, Problem
from mrm_dist.check.findings import Findings
from mrm_dist.check.inputs import input_table
from mrm_dist.check.trial import Trial, most_calls
from mrm_dist.coordinator.pool.workers import Report
from mrm_dist.problem.cube import Cube
from mrm_dist.simulator import call_here
from mrm_dist.studyfile.file import read_study_file
from tests.support import MARGIN, logged_calls, mrm, write_study

FLOOD = Path(__file__).parents[2] / "workers" / "flood"


EFFECTS = {"+": "increases", "-": "decreases", "?": "unknown"}
N = stats.norm
SYSTEM = (
    MARGIN
    + """
[inputs."wind speed"]
distribution = "normal"
mean = 0
std = 1
effect = "decreases"

[outputs.margin]
fails_below = 0
effects = { "wind speed" = "none" }

[outputs.sway]
fails_above = 3
tolerance = 0.1
effects = { R = "none", S = "unknown", "wind speed" = "increases" }
"""
)


class Backwards:
    """Any number of workers, whose reports come in the reverse order."""

    def __init__(self, function, problem):
        self.call = lambda values: call_here(function, values, problem.output_names)
        self.reports = []

    def expect(self, calls, seconds):
        assert calls > 0

    def reserve(self):
        return "here"

    def start(self, worker, point_id, values):
        self.reports.append(Report(point_id, self.call(values)))

    def collect(self, timeout):
        return [self.reports.pop()]


def findings(study, function):
    file = read_study_file(study)
    workers = Backwards(function, file.problem)
    return Findings(file, Trial(Cube(file.problem), workers, 0.0, quick=False))


def faults(problem, function, tolerance=0.0):
    trial = Trial(Cube(problem), Backwards(function, problem), tolerance, quick=False)
    assert len(trial.calls.made) <= most_calls(problem, quick=False) == 5 * len(problem.inputs) + 16
    return {problem.names[seen.axis]: seen.seen for seen in trial.observations() if seen.is_wrong}


def normals(effects, *laws):
    laws = laws or [N()] * len(effects)
    return Problem(
        [Input(n, law, EFFECTS[e]) for n, law, e in zip("abcdef", laws, effects, strict=False)]
    )


def test_a_right_study_passes_with_one_warning_of_doubt_and_stores_nothing(tmp_path):
    body = "if R < S + 1:\n    print('step 9 failed to converge')\nreturn R - S"
    done = mrm("check", write_study(tmp_path, body), "--workers", 2)
    assert done.exit_code == 0
    assert re.search(r"^R +5 +1 +1\.91 +5 +8\.09$", done.stdout, re.M)
    assert "Its value is 3 (safe)" in done.stdout
    assert "repeats itself exactly" in done.stdout
    assert "Tested near the limit, 0: R = 3.5, S = 3.5" in done.stdout
    assert done.stderr.count("'step 9 failed to converge'") == 1
    assert "Making up to 26 calls" in done.stderr
    assert 6 < len(logged_calls(tmp_path)) <= 26
    assert not list(tmp_path.glob("study.*[!l]"))


def test_a_mismatch_exits_with_3_and_a_coarse_format_gets_a_warning(tmp_path):
    simulator = 'command = ["awk", "BEGIN { print {{R:.0f}} + {{S}} }"]\noutput.pattern = "(.+)"'
    study = write_study(tmp_path, text=MARGIN.replace('python = "sim.py:g"', simulator))
    done = mrm("check", study, "--workers", 1, "--quick")
    assert done.exit_code == 3
    assert 'change effect = "decreases" to effect = "increases"' in done.stderr
    assert re.search(r"Warning: .*R:\.0f", done.stderr)
    assert "Making up to 6 calls" in done.stderr
    assert "simulator.output.pattern matches the output once:\n  | 7\n" in done.stdout


@pytest.mark.parametrize("name", ["Q", "Ks", "Zm", "Zv"])
def test_any_wrong_effect_of_the_flood_is_found_with_its_line(name, tmp_path):
    study = shutil.copytree(FLOOD, tmp_path / "flood") / "study.toml"
    lines = study.read_text().splitlines()
    table = next(i for i, line in enumerate(lines) if line.startswith(f"[inputs.{name}]"))
    row = next(i for i in range(table, len(lines)) if lines[i].startswith("effect"))
    lines[row] = 'effect = "decreases"' if name in ("Q", "Zv") else 'effect = "increases"'
    study.write_text("\n".join(lines))
    with pytest.raises(ContradictionError, match=f"line {row + 1}: raising {name} ") as caught:
        findings(study, water_level).conclude()
    assert "\n" not in str(caught.value)


def test_an_output_that_turns_is_to_be_declared_unknown(tmp_path):
    with pytest.raises(ContradictionError, match="both rises and falls with S") as caught:
        findings(write_study(tmp_path), lambda R, S: R - abs(S - 2) - 1).conclude()
    assert 'change effect = "decreases" to effect = "unknown"' in str(caught.value)
    assert "tolerance" not in str(caught.value)


def test_a_small_disorder_may_be_noise(tmp_path):
    with pytest.raises(ContradictionError, match=r"only solver noise, set study\.tolerance"):
        findings(write_study(tmp_path), lambda R, S: R - 2 + 1e-6 * math.sin(99 * S)).conclude()


def bump(a, b, c, centre=-0.5):
    return 4.5 + 0.25 * a - 1.5 * b + c - 0.9 * math.exp(-(((c - centre) / 0.3) ** 2))


@pytest.mark.parametrize(
    ("effects", "function", "guilty"),
    [
        ("--", lambda a, b: 3 - abs(a + b) / 2**0.5, "ab"),
        ("--", lambda a, b: 3 - a * b, "ab"),
        ("+-", lambda a, b: 3 - a * b, "ab"),
        ("--", lambda a, b: min(8 - a * a - b, 6 - a / 5 - b), "a"),
        ("+-", lambda a, b: 4 + a - abs(b), "b"),
        ("+-+", bump, "c"),
        ("+-+", lambda a, b, c: 3 + a - b + 0.3 * c * (a + 1), "c"),  # c turns near the limit
        ("+-", lambda a, b: min(3 + a - b, 20 * (b + 3)), "b"),  # a cliff in the safe tail
        ("+", lambda a: min(3 + a, 5 * (3.2 - a)), "a"),
    ],
)
def test_an_input_that_is_not_monotone_is_told_from_one_the_wrong_way_round(
    effects, function, guilty
):
    assert faults(normals(effects), function) == dict.fromkeys(guilty, "both")


@pytest.mark.parametrize("centre", [-2, -1.5, -1, -0.75, -0.25, 0])
def test_a_narrow_dip_is_found_wherever_failures_are_likely(centre):
    assert faults(normals("+-+"), functools.partial(bump, centre=centre)) == {"c": "both"}


def test_a_second_region_that_no_input_reaches_alone_is_found():
    def g(**x):
        distance = sum(x.values()) / 6**0.5
        return min(3 - distance, 10 * (3.3 + distance))

    assert set(faults(normals("------"), g).values()) == {"both"}


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_reference_problem_passes_unless_an_effect_is_reversed(name):
    reference = PROBLEMS[name]
    first = reference.problem.inputs[0]
    assert faults(reference.problem, reference.simulator) == {}
    wrong = with_wrong_effect(reference.problem, first.name)
    assert faults(wrong, reference.simulator) == {first.name: first.effect}


def oscillator(a, b, c, d, e, f):
    return 3 * d - abs(2 * e / (b + c) * math.sin(math.sqrt((b + c) / a) * f / 2))


@pytest.mark.parametrize(
    ("problem", "function"),
    [
        (
            normals("++++--", N(1, 0.05), N(1, 0.1), N(0.1, 0.01), N(0.5, 0.05), *[N(1, 0.2)] * 2),
            oscillator,
        ),
        *((normals("+-", N(m, 1), N(1.5, 0.5)), lambda a, b: a - b * b) for m in (5, 8, 12, 99)),
        (normals("+-"), lambda a, b: a - b - 1),
        (normals("+-"), lambda a, b: a - b),
        (normals("+-"), lambda a, b: math.copysign(math.inf, 3 + a - b)),
        (normals("+-", stats.poisson(5), stats.bernoulli(0.01)), lambda a, b: a - 3 * b),
        (normals("?-"), lambda a, b: 3 - a * a - b),
    ],
)
def test_thin_tails_and_odd_but_true_declarations_raise_no_alarm(problem, function):
    assert faults(problem, function) == {}


def test_noise_within_the_tolerance_raises_no_alarm():
    assert faults(normals("+-"), lambda a, b: 3 + a - b + 0.5 * math.sin(8 * b), 1.0) == {}


def test_a_turn_and_a_crash_far_out_are_warnings(tmp_path):
    found = findings(write_study(tmp_path), lambda R, S: (R - S) / (R < 8))
    found.conclude()
    assert re.search(
        r"1 of the calls away .* At R = 8\.\d+, .*division by zero", found.warnings()[-1]
    )
    found = findings(write_study(tmp_path), lambda R, S: R - max(S, -2 * S))
    found.conclude()
    [warning] = found.warnings()
    assert re.search(r"effect of S .* far out it goes from .* effect = \"unknown\"", warning)


def test_noise_is_shown_and_not_taken_for_a_mismatch(tmp_path):
    noise = itertools.cycle([0.01, -0.01, 0.0, 0.0, -0.02, 0.02])
    found = findings(write_study(tmp_path), lambda R, S: R + next(noise))
    found.conclude()
    text = "\n".join(found.lines())
    assert "two calls differ by 0.02" in text
    assert 'distribution = "seed"' in text


def system(margin=lambda wind: 0, sway=lambda R: 0):
    def g(R, S, **more):
        wind = more["wind speed"]
        return {"margin": R - S + margin(wind), "sway": wind + S / 10 + sway(R)}

    return g


def test_each_output_has_its_own_effects_limit_and_tolerance(tmp_path):
    found = findings(write_study(tmp_path, text=SYSTEM), system(sway=lambda R: math.sin(R) / 21))
    found.conclude()
    text = "\n".join(found.lines())
    assert "It gives margin = 3, sway = 0.154" in text
    assert text.count("Tested near the limit") == 2
    assert 'in [outputs.sway] put S = "increases" among the effects' in text
    assert "cannot confirm" not in text


def test_an_effect_declared_none_is_tested(tmp_path):
    with pytest.raises(ContradictionError) as caught:
        findings(write_study(tmp_path, text=SYSTEM), system(margin=lambda wind: -wind)).conclude()
    assert str(caught.value).endswith(
        'raising wind speed decreases margin, so in [outputs.margin] put "wind speed" = '
        '"decreases" among the effects.'
    )


def test_an_output_that_cannot_be_read_leaves_the_others_checked(tmp_path):
    found = findings(write_study(tmp_path, text=SYSTEM), system(sway=lambda R: math.nan))
    assert re.search(r"^S .* decreases +decreases$", "\n".join(found.lines()), re.M)
    with pytest.raises(MrmError, match="nan for sway"):
        found.conclude()


@pytest.mark.parametrize(
    ("law", "truncate", "shown"),
    [
        (stats.lognorm(1), None, "1.649 2.161 0.04549 1 21.98"),
        (N(), (0, math.inf), "0.7979 0.6028 0.001253 0.6745 3.291"),
        (N(), (-1, 1), "0 0.5396 -0.9972 0 0.9972"),
        (N(210e3, 1), None, "210000 1 209996.91 210000 210003.09"),
        (stats.poisson(1), (1, 2), "1.333 0.4714 1 1 2"),
        (stats.pareto(1.5), (2, math.inf), "6 none 2.001 3.175 200"),
    ],
)
def test_the_table_of_inputs_gives_moments_and_quantiles_after_truncation(law, truncate, shown):
    item = Input("x", law, "increases", truncate, unit="m²", description="a\x1b[2J\nb")
    _, row = input_table(Cube(Problem([item])))
    assert row.split() == ["x", *shown.split(), "m²", r"a\x1b[2J", "b"]


def test_an_effect_that_never_shows_is_pointed_to_audits(tmp_path):
    found = findings(write_study(tmp_path), lambda R, S: float(R > 2))
    assert re.search(r"cannot confirm the effect of S.*study\.audit", "\n".join(found.lines()))


def test_an_error_names_its_point(tmp_path):
    with pytest.raises(MrmError, match=r"1 of 6 calls .* At S = 3\.64.*division by zero"):
        findings(write_study(tmp_path), lambda R, S: (R - S) / (S < 3)).conclude()
