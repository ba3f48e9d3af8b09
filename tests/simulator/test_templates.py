import pytest

from mrm_dist.errors import InputError
from mrm_dist.simulator.execution import RunError
from mrm_dist.simulator.templates import BRACES, Syntax, Template

NORMAL = (-3.09, -0.994, 0.0, 0.994, 3.09)


def fill(text, marks=BRACES, /, **values):
    return Template.parse(text, "key", "deck", Syntax(list(values), {}, marks)).fill(values)


def test_a_name_does_not_match_a_longer_one():
    assert fill("{{X1}} {{X10}} {{ X1 }}0", X1=1.5, X10=2.5) == "1.5 2.5 1.50"


def test_a_filled_in_value_is_not_searched_for_placeholders():
    assert fill("{{title}} {{x}}", title=r"{{x}} \1", x=1.0) == r"{{x}} \1 1.0"


def test_other_braces_stay():
    assert fill("{a} {{1,2},{3,4}} {{…}} {{{x}}*2}", x=3.0) == "{a} {{1,2},{3,4}} {{…}} {3.0*2}"


@pytest.mark.parametrize(
    ("spec", "value", "text"),
    [
        ("", 1.234567890123456e-05, "1.23456789012346e-05"),
        ("", 1e-5, "1.0e-05"),
        ("", 3, "3"),
        ("", True, "true"),
        (":12.5e", 1234.5, " 1.23450e+03"),
        (":<8.2f", 1.0, "1.00    "),
        (":4d", 3.0, "   3"),
    ],
)
def test_values_are_written_in_their_format(spec, value, text):
    assert fill("{{x" + spec + "}}", x=value) == text


def test_overflowing_the_columns_is_an_error():
    with pytest.raises(RunError, match=r"\{\{x:6.2f\}\} in deck, line 2 overflows .* '1234.50'"):
        fill("title\n{{x:6.2f}}", x=1234.5)


@pytest.mark.parametrize(
    ("spec", "quantiles", "warning"),
    [
        (".4f", [1e-6 + 1e-7 * z for z in NORMAL], "as 0.0000"),
        (".3e", [1000 + z for z in NORMAL], "too coarse"),
        (".3f", [1e-4, 1e-3, 1.0, 20.0, 1e4], "too coarse"),
        ("6.3f", [100 + 10 * z for z in NORMAL], "overflows"),
        ("d", NORMAL, "cannot write"),
        (".1e", [90, 98, 101, 104, 112], "too coarse"),
    ],
)
def test_a_format_unfit_for_the_spread_is_warned_of(command, spec, quantiles, warning):
    [found] = command("echo", "{{x:" + spec + "}}").template_warnings({"x": quantiles})
    assert warning in found
    assert "{{x:" + spec + "}}" in found


@pytest.mark.parametrize(
    ("spec", "quantiles"),
    [("", NORMAL), ("12.5e", NORMAL), (".4f", NORMAL), ("3d", [0, 2, 3, 5, 9]), (".0f", [1] * 5)],
)
def test_a_fine_enough_format_is_not_warned_of(command, spec, quantiles):
    assert command("echo", "{{x:" + spec + "}}").template_warnings({"x": quantiles}) == []


@pytest.mark.parametrize(
    ("marks", "text", "filled"),
    [
        ("{}", "{x} { y } {x:5.2f} {1,2} {{x}}", "1.5 2  1.50 {1,2} {1.5}"),
        ("%%", "5% of %x% is %y%%x:.2f% 100%", "5% of 1.5 is 21.50 100%"),
        ("$$", "$x$y$y$ $ y    $", "1.5y2 2"),
        ("<>", "a < b <x:<5.1f>|<y>", "a < b 1.5  |2"),
        (("${", "}"), "${x} {y} $y", "1.5 {y} $y"),
        (("(*", "*)"), "(*x*) (y)", "1.5 (y)"),
    ],
)
def test_any_marks_may_delimit_a_placeholder(marks, text, filled):
    assert fill(text, marks, x=1.5, y=2) == filled


@pytest.mark.parametrize("marks", ["{}", "@@"])
def test_a_misspelt_name_is_refused_between_any_marks(marks):
    with pytest.raises(InputError, match="names no input or constant"):
        fill("lod".join(marks), marks, load=1.0)


@pytest.mark.parametrize("name", ["yield stress", "beam.E", "σ", "a-b", "a:b", "1st", "f(x)", "a}"])
def test_any_name_may_stand_in_a_placeholder(name):
    assert fill("{{%s}} {{%s:.2f}} {{a}}" % (name, name), **{name: 1.5, "a": 2}) == "1.5 1.50 2"  # noqa: UP031


@pytest.mark.parametrize("written", ["é".encode(), "é".encode("cp1252"), "e\u0301".encode()])
def test_a_name_is_found_however_the_editor_saved_its_accent(written):
    assert fill(b"{{dur%se}}" % written, durée=3) == "3"


def test_arithmetic_in_a_placeholder_is_warned_of(command):
    program = command("echo", "{x} {x*2} {x-y}", inputs=["x", "x-y"], delimiters="{}")
    [warning] = program.template_warnings({})
    assert warning.startswith("{x*2} in ")
