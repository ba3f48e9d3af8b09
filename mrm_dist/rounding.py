"""Numbers cut to the digits that mean something. A range rounds outward, so it stays true."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Decimal

_FINEST = Decimal("1e-6")  # A range narrower than this share of its size shows no more digits.
_STEPS = 4  # A range is at least so many steps of its last digit wide, and under ten times that.
_TINY = Decimal("1e-4")  # Below this, an exponent is easier to read than a row of zeros.


def ends(low: float, high: float, clear_of: float | None = None) -> tuple[str, str]:
    """A range of probabilities, to the digits that its width supports and at least two.

    If it leaves out `clear_of`, it gets as many more as it takes to show that.
    """
    first, scale = _place(low, high), low or high
    for more in range(17):
        place = min(first, _decimal(high).adjusted() - 1) - more if more else first
        shown = _show(low, place, ROUND_FLOOR, scale), _show(high, place, ROUND_CEILING, scale)
        if clear_of is None or low <= clear_of <= high:
            break
        if not float(shown[0]) <= clear_of <= float(shown[1]):
            break
    return shown


def within(value: float, low: float, high: float) -> str:
    """A probability, to the digits of the range that it lies in."""
    return _show(value, _place(low, high), ROUND_HALF_EVEN, low or high)


def value_ends(low: float, high: float) -> tuple[str, str]:
    """A range of an output's values, to the digits that its width supports and at least three."""
    return _value(low, high - low, ROUND_FLOOR), _value(high, high - low, ROUND_CEILING)


def value_within(value: float, low: float, high: float) -> str:
    return _value(value, high - low, ROUND_HALF_EVEN)


def decimals(value: float, places: int, *, up: bool) -> str:
    rounded = _round(_decimal(value), -places, ROUND_CEILING if up else ROUND_FLOOR)
    return f"{rounded + 0:f}"  # Adding zero drops the sign of -0.00.


def percent(share: float) -> str:
    """Two digits, rounded up: it is used for errors."""
    exact = _decimal(share) * 100
    return f"{_round(exact, exact.adjusted() - 1, ROUND_CEILING).normalize():,f}%"


def roughly(count: float) -> str:
    """A large count to two digits, such as "38,000" or "1.2 million"."""
    rounded = float(f"{count:.2g}")
    if rounded >= 1e12:
        return compact(rounded)
    for size, word in ((1e9, "billion"), (1e6, "million")):
        if rounded >= size:
            return f"{rounded / size:g} {word}"
    return f"{rounded:,.0f}"


def compact(value: float, digits: int = 6) -> str:
    """Like the format `g`, with no padding in the exponent."""
    mantissa, _, exponent = f"{value:.{digits}g}".partition("e")
    return f"{mantissa}e{int(exponent)}" if exponent else mantissa


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _decimal(value: float) -> Decimal:
    """By way of its shortest text, or else 0.1 would round up to 0.11."""
    return Decimal(repr(float(value)))


def _place(low: float, high: float) -> int:
    """The power of ten of the last digit worth showing."""
    start, end = _decimal(low), _decimal(high)
    return (max(end - start, _FINEST * min(end, 1 - start)) / _STEPS).adjusted()


def _round(value: Decimal, place: int, direction: str) -> Decimal:
    return value.quantize(Decimal(1).scaleb(place), direction)


def _value(value: float, width: float, direction: str) -> str:
    if not value or math.isinf(value):
        return f"{value:zg}"
    exact = _decimal(value)
    place = exact.adjusted() - 3
    if width < math.inf:
        finest = max(_decimal(width), abs(exact) * _FINEST**2)
        place = min((finest / _STEPS).adjusted(), exact.adjusted() - 2)
    rounded = _round(exact, place, direction)
    if rounded == exact:
        rounded = rounded.normalize()
    return f"{rounded:f}" if _TINY <= abs(rounded) < 1 / _FINEST else f"{rounded:e}"


def _show(value: float, place: int, direction: str, scale: float) -> str:
    exact = _decimal(value)
    rounded = _round(exact, min(place, exact.adjusted() - 1), direction)
    if rounded in (0, 1):
        return f"{rounded:.0f}"
    if rounded == exact:
        rounded = rounded.normalize()
    return f"{rounded:e}" if _decimal(scale) < _TINY and rounded < 10 * _TINY else f"{rounded:f}"
