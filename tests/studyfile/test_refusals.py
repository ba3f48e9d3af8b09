"""Hints are never wrong, names get a spelling that works, and limits are met with a message."""

import re

import pytest

from mrm_dist import InputError
from mrm_dist.errors import suggest
from mrm_dist.studyfile.file import read_study_file
from tests.support import MARGIN

OUTPUTS = "[outputs.a]\nfails_below = 0\n[outputs.b]\nfails_above = 9\n"


def read(folder, text, encoding="utf-8"):
    (path := folder / "study.toml").write_bytes(text.encode(encoding))
    return read_study_file(path).problem


def refusal(*arguments):
    with pytest.raises(InputError) as caught:
        read(*arguments)
    return str(caught.value)


@pytest.mark.parametrize(
    ("word", "choices", "meant"),
    [
        ("Log-Normal", "normal lognormal", "lognormal"),
        ("gumble", "gumbel gamma", "gumbel"),
        ("weibul", "weibull", "weibull"),
        ("treshold", "when threshold", "threshold"),
        ("=>", "< <= > >=", ">="),
        ("raises", "increases decreases", None),
        ("reduces", "increases decreases", None),
        ("median", "mean std", None),
        ("model", "low mode high", None),
        ("abnormal", "normal", None),
        ("timeout", "time calls", None),
        ("load3", "load1 wind", None),
        ("sigma_y", "sigma_x sigma", None),
        ("stressy", "stressx", None),
        ("Q", "R", None),
        ("==", "< <= > >=", None),
    ],
)
def test_a_hint_is_the_word_that_was_meant_or_else_the_list(word, choices, meant):
    hint = f"did you mean {meant!r}?" if meant else f"choose from {choices.replace(' ', ', ')}"
    assert suggest(word, choices.split()) == hint


@pytest.mark.parametrize(
    ("added", "message"),
    [
        ('[failure]\nwhen = "=>"', "did you mean '>='"),
        ("[failure]\ntolerance = 1", "belongs under [study] or [outputs.NAME]"),
        ('pattern = "x"', "belongs under [outputs.NAME] or [simulator.output]"),
        (f"{OUTPUTS}tolerance = -1", "outputs.b.tolerance must be at least 0, got -1"),
        (f'{OUTPUTS}effects = {{ T = "none" }}', "outputs.b.effects: 'T' is not an input"),
        (f'{OUTPUTS}effects = {{ R = "raises" }}', "effects.R cannot be 'raises'; choose from"),
        (f'{OUTPUTS}[failure]\ncut_sets = [["a", "c"]]', "failure.cut_sets: 'c' is not an output"),
        (f'{OUTPUTS}[failure]\ncut_sets = ["a"]', "failure.cut_sets must be lists of outputs"),
        (f"{OUTPUTS}[failure]\ncut_sets = []", "failure.cut_sets must be lists of outputs"),
        (f"{OUTPUTS}[failure]\nthreshold = 0", "failure.threshold is for a lone output"),
        (f"{OUTPUTS}fails_below = 9", "leave no value safe"),
        (f"{OUTPUTS}[outputs.c]", "outputs.c needs a limit"),
        ("[outputs.R]\nfails_below = 0", "'R' names two"),
        ('[failure]\ncut_sets = [["a"]]', "failure.cut_sets joins named outputs"),
        ('[[correlation]]\nbetween = ["R", "S"]', "needs just one of pearson, spearman and rho"),
        ('[[correlation]]\nbetween = ["R", "S"]\nrho = 0.1\npearson = 0.1', "needs just one of"),
        ('[[correlation]]\nbetween = ["R"]\nrho = 0.1', "must name two inputs or more"),
        ('[[correlation]]\nbetween = ["R", "T"]\nspearman = 0.1', "'T' is not an input"),
        ('[[correlation]]\nbetween = ["R", "S"]\nrho = [0.1]', "rho must be a number, or a matrix"),
    ],
)
def test_a_mistake_is_named(added, message, tmp_path):
    assert message in refusal(tmp_path, MARGIN + added)


def test_a_negative_tolerance_is_refused_with_its_key(tmp_path):
    text = MARGIN.replace("seed = 1", "tolerance = -0.5")
    assert "study.tolerance must be at least 0, got -0.5" in refusal(tmp_path, text)


def test_outputs_do_not_go_with_a_lone_output(tmp_path):
    text = MARGIN.replace('python = "sim.py:g"', 'command = ["true"]\noutput.pattern = "x"')
    assert "[simulator.output] is for a lone output" in refusal(tmp_path, text + OUTPUTS)


@pytest.mark.parametrize("name", ["σ", "beam.E", "a.b.c", "S.max", "wind speed", "f'c", "x[1]"])
@pytest.mark.parametrize("place", ["[inputs.{}]", "[outputs.{}]", "{} = 2"])
def test_a_name_that_needs_quotes_is_refused_with_a_spelling_that_works(name, place, tmp_path):
    whole = f"{MARGIN}[outputs.R]\nfails_below = 0\n[constants]\nR = 2\n"
    old = place.format("R")
    for number, other in enumerate({"[inputs.R]", "[outputs.R]", "R = 2"} - {old}):
        whole = whole.replace(other, other.replace("R", f"R{number}"))
    message = refusal(tmp_path, whole.replace(old, place.format(name)))
    spelling = re.search(r"in quotes: (.*)", message)[1].replace("...", "2")
    problem = read(tmp_path, whole.replace(old, spelling))
    assert name in [*problem.names, *problem.output_names, *problem.constants]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Москва", "cp1251"),
        ("Łódź", "cp1250"),
        ("Plzeň", "cp1250"),
        ("Eskişehir", "cp1254"),
        ("σ", "cp1253"),
        ("東京", "cp932"),
        ("北京", "gbk"),
        ("서울", "cp949"),
        ("Zürich", "cp850"),
        ("Zürich", "mac_roman"),
    ],
)
def test_text_in_an_unknown_code_page_is_refused_but_a_comment_is_not(text, encoding, tmp_path):
    message = refusal(tmp_path, f'{MARGIN}[constants]\nsite = "{text}"', encoding)
    assert re.search("constants.site .* encoding .* save it as UTF-8", message)
    assert read(tmp_path, f"# {text}\n{MARGIN}", encoding).names == ["R", "S"]


@pytest.mark.parametrize(
    ("added", "message"),
    [
        ("x = " + "[" * 5000 + "]" * 5000, "line 23 is nested over 16 deep"),
        ("x = " + "{a = " * 5000 + "1" + "}" * 5000, "nested over 16 deep"),
        ("a." * 100_000 + "a = 1", "nested over 16 deep"),
        ("[" + '"a".' * 100_000 + "a]", "nested over 16 deep"),
        ("#" * 1_000_000, "is over 1 MB"),
        ("x = " + "9" * 5000, "thousands of digits"),
        ("".join(f"[inputs.x{n}]\n" for n in range(999)), "1,001 inputs, and the limit is 1,000"),
        ("".join(f"[outputs.y{n}]\n" for n in range(201)), "201 outputs, and the limit is 200"),
        (f"[[correlation]]\nrho = 0.1\nbetween = {['R'] * 400}", "the limit is 50,000"),
        (f"{OUTPUTS}[failure]\ncut_sets = {[['a']] * 10_001}", "the limit is 10,000"),
        ("".join(f"k{n} = 1\n" for n in range(99)), "and 79 more mistakes"),
    ],
    ids=range(11),
)
def test_a_limit_is_stated(added, message, tmp_path):
    assert message in refusal(tmp_path, MARGIN + added)


def test_brackets_and_dots_in_text_are_no_nesting(tmp_path):
    marks = "[{." * 20
    quoted = [
        f'"\\"{marks}"',
        f"'{marks}'",
        f'"""\n"{marks}""""',
        "'" * 3 + f"\n'{marks}" + "'" * 3,
    ]
    constants = "".join(f"c{n} = {text}  # {marks}\n" for n, text in enumerate(quoted))
    assert len(read(tmp_path, f"{MARGIN}[constants]\n{constants}").constants) == 4
