import math
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mrm_dist.tables.numbers import read_number, write_number


def fortran(value, letter):
    """As E26.17 prints it: 0.ddd, and no letter before an exponent of three digits."""
    mantissa, exponent = f"{abs(value):.16e}".split("e")
    power = int(exponent) + 1
    sign = "-" if math.copysign(1, value) < 0 else ""
    return f"{sign}0.{mantissa.replace('.', '')}{letter if abs(power) < 100 else ''}{power:+03d}"


FORMS = [
    repr,
    float.hex,
    lambda x: float.hex(x).upper(),
    lambda x: f"{x:.17g}",
    lambda x: f"{x:+#.17G}",
    lambda x: f"  {x:30.16E}\r\n",
    lambda x: f"{Decimal(x):f}",
    lambda x: f"{x:.16e}".replace("-", "\N{MINUS SIGN}"),
    lambda x: f"{x:.16e}".replace("e", "d"),
    lambda x: fortran(x, "E"),
    lambda x: fortran(x, "D"),
    lambda x: fortran(x, "Q"),
    lambda x: fortran(x, "E").replace("0.", ".", 1),
]
finite = st.floats(allow_nan=False, allow_infinity=False)
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=1000)


@seeded
@given(finite)
def test_any_float_in_any_form_reads_back_exactly(value):
    assert [read_number(form(value)).hex() for form in FORMS] == [value.hex()] * len(FORMS)


@seeded
@given(st.floats(-1e308, 1e308))
def test_a_written_number_fits_twenty_characters_and_keeps_thirteen_digits(value):
    text = write_number(value)
    assert len(text) <= 20
    assert "." in text
    assert read_number(text) == pytest.approx(value, rel=5e-13, abs=0)
    assert len(repr(value)) > 20 or read_number(text) == value


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1.5D-03", 1.5e-3),
        ("3.14-114", 3.14e-114),
        ("0.1+101", 1e100),
        (".196937E-02", 0.00196937),
        ("+1.", 1.0),
        ("\N{MINUS SIGN}2.5", -2.5),
        ("42", 42.0),
        ("1.5e-003", 1.5e-3),
        ("+Infinity", math.inf),
        ("-inf", -math.inf),
    ],
)
def test_solvers_spellings_are_read_whole(text, value):
    assert read_number(text) == value


@pytest.mark.parametrize(
    "text",
    "******** NaN -nan 1.#QNAN 1,5 1_000 1.5k 1.5e 1.2.3 1.5-3 2024-123 --1 . ١٢ 0x1p9999".split(),  # noqa: SIM905
)
def test_anything_else_is_refused_and_quoted(text):
    with pytest.raises(ValueError, match="number") as refusal:
        read_number(text)
    assert repr(text) in str(refusal.value)


@pytest.mark.parametrize("text", ["", " \n", "1 2"])
def test_there_must_be_exactly_one_token(text):
    with pytest.raises(ValueError, match="is not a number"):
        read_number(text)
