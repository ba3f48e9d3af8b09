import pytest

from mrm_dist.simulator.program import RunError
from mrm_dist.simulator.templates import Template

NORMAL = (-3.09, -0.994, 0.0, 0.994, 3.09)


def fill(text, **values):
    return Template.parse(text, "deck", values).fill(values)


def test_a_name_does_not_match_a_longer_one():
    assert fill("{{X1}} {{X10}} {{ X1 }}0", X1=1.5, X10=2.5) == "1.5 2.5 1.50"


def test_a_filled_in_value_is_not_searched_for_placeholders():
    assert fill("{{title}} {{x}}", title=r"{{x}} \1", x=1.0) == r"{{x}} \1 1.0"


def test_other_braces_stay():
    assert fill("{a} {{1,2},{3,4}} {{}} {{{x}}*2}", x=3.0) == "{a} {{1,2},{3,4}} {{}} {3.0*2}"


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
    [found] = command("echo", "{{x:" + spec + "}}").coarse_formats({"x": quantiles})
    assert warning in found
    assert "{{x:" + spec + "}}" in found


@pytest.mark.parametrize(
    ("spec", "quantiles"),
    [("", NORMAL), ("12.5e", NORMAL), (".4f", NORMAL), ("3d", [0, 2, 3, 5, 9]), (".0f", [1] * 5)],
)
def test_a_fine_enough_format_is_not_warned_of(command, spec, quantiles):
    assert command("echo", "{{x:" + spec + "}}").coarse_formats({"x": quantiles}) == []
