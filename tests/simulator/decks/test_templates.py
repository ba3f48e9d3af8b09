import string

import numpy as np
import pytest

from mrm_dist.errors import InputError
from mrm_dist.simulator.decks.syntax import BRACES, Syntax
from mrm_dist.simulator.decks.templates import Template
from mrm_dist.simulator.execution import RunError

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


DOLLAR = ("$", "")


@pytest.mark.parametrize(
    "text", ["$x $x1,$x.$x1", "${x}1 ${x1}", "$$x costs $$5, $$$x", '{"a": $x, "b": {"c": $x1}}']
)
def test_dollar_names_are_filled_as_pythons_own_templates_are(text):
    values = {"x": 1.5, "x1": -2.25}
    assert fill(text, DOLLAR, **values) == string.Template(text).substitute(values)


def test_a_dollar_name_may_have_a_format_and_a_dollar_that_opens_no_name_stays():
    assert fill("$ note $1 $(a) ${x:6.2f}|$σ$", DOLLAR, x=1.5, σ=2) == "$ note $1 $(a)   1.50|2$"


def test_an_unknown_dollar_name_is_refused_with_the_way_to_write_a_dollar():
    with pytest.raises(InputError, match=r"\$x_max in deck, line 2 names no input.*write \$\$"):
        fill("$x\n$x_max", DOLLAR, x=1.0)


def test_a_pest_template_loses_its_first_line_and_each_value_fills_its_field():
    text = fill("ptf ~\r\n 7~   HK   ~~   rch  ~~n ~ {{n}}\r\n", hk=100 / 3, rch=-1e-9 / 3, n=4)
    assert text == " 733.3333333-3.333e-10   4 {{n}}\r\n"


@pytest.mark.parametrize(
    ("field", "value", "text"),
    [
        ("# x    #", 2.0, "     2.0"),
        ("#x    #", 0.00123456, ".001235"),
        ("#x    #", 123456.7, "123457."),
        ("#x    #", 9999999.7, "   1.e7"),
        ("#x:.1e    #", 1234.0, "    1.2e+03"),
        (f"#x{' ' * 22}#", 1 / 3, "       0.3333333333333333"),
    ],
)
def test_a_pest_field_has_a_point_and_as_many_digits_as_fit(field, value, text):
    assert fill(f"PTF #\n{field}", x=value) == text


@pytest.mark.parametrize("width", [8, 10, 13])
def test_a_pest_field_keeps_the_order_of_its_values(width):
    near = np.linspace(0.99, 1.01, 21) * 10.0 ** np.arange(-12, 13)[:, None]
    values = np.sort(np.concatenate([near, -near], axis=None))
    written = [fill(f"ptf ~\n~{'x':{width - 2}}~", x=float(value)) for value in values]
    assert {len(text) for text in written} == {width}
    read = np.array(written, dtype=float)
    assert (np.diff(read) >= 0).all()
    assert read == pytest.approx(values, rel=10.0 ** (7 - width), abs=0)


def test_a_pest_template_may_end_its_lines_in_any_way():
    assert fill("\ufeffptf ~ \r~x ~\r", x=1.5) == " 1.5\r"


def test_a_pest_field_too_narrow_for_one_digit_is_an_error_and_no_zero():
    with pytest.raises(RunError, match="~hk~ in deck, line 2 overflows its 4 columns"):
        fill("ptf ~\n~hk~", hk=2e-5)


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("~ x  ~ ~ x", "a ~ in deck, line 2 opens a field"),
        ("~ y  ~", "~ y  ~ in deck, line 2 names no"),
    ],
)
def test_a_bad_pest_field_is_refused_by_its_line(line, said):
    with pytest.raises(InputError, match=said):
        fill(f"ptf ~\n{line}\n", x=1.0)
