"""Any statement in words: as a labelled fact, as a clause, and in brief."""

import math
from collections.abc import Sequence

from mrm_dist import rounding
from mrm_dist.answer.statement import Fact, Statement
from mrm_dist.rounding import compact, counted
from mrm_dist.text import flat

TOO_FEW = "the calls are too few"
_MOST_IN_BRIEF = 4
_LABELS = {
    "guaranteed": "Guaranteed bounds",
    "conditional": "Conditional bounds",
    "proved": "Proved interval",
    "estimated": "Estimate",
}


def ends(statement: Statement) -> tuple[str, str]:
    assert statement.range is not None
    if statement.quantity.is_probability:
        return rounding.ends(*statement.range, clear_of=statement.requirement)
    return rounding.value_ends(*statement.range)


def value(statement: Statement) -> str:
    assert statement.value is not None
    if statement.range is None:
        return compact(statement.value, 4)
    within = rounding.within if statement.quantity.is_probability else rounding.value_within
    return within(statement.value, *statement.range)


def bracketed(statement: Statement) -> str:
    return "[{}, {}]".format(*ends(statement))


def confidence(statement: Statement) -> str:
    return f"{compact(100 * (statement.confidence or 0), 10)}%"


def label(statement: Statement) -> str:
    if statement.has_figures or statement.strength == "estimated":
        return _LABELS[statement.strength]
    return "Bounds"


def fact(statement: Statement) -> Fact:
    symbol, unit = statement.quantity.symbol, _unit(statement)
    if not statement.has_figures:
        return Fact(label(statement), f"none{_where(statement)}: {flat(statement.reason)}")
    if statement.value is not None:
        text = value(statement) + unit
        if statement.range:
            text += f", {confidence(statement)} interval {bracketed(statement)}"
    else:
        low, high = ([end] * is_set for end, is_set in _set_ends(statement))
        text = " <= ".join([*low, symbol, *high]) + unit
        if statement.confidence:
            text += f", at {confidence(statement)} confidence"
    return Fact(label(statement), text + _where(statement) + statement.proviso)


def clause(statement: Statement) -> str:
    """It follows the quantity's name, or "it"."""
    if not statement.has_figures:
        lacking = "estimate" if statement.strength == "estimated" else "bounds"
        return f"has no {lacking}, as {flat(statement.reason)}"
    if statement.value is not None:
        text = f"is estimated at {value(statement)}{_unit(statement)}"
        if statement.range:
            text += ", with a {} interval of {} to {}".format(
                confidence(statement), *ends(statement)
            )
        return text + statement.proviso
    (low, has_low), (high, has_high) = _set_ends(statement)
    place = f"at or above {low}" if has_low else f"at or below {high}"
    place = f"between {low} and {high}" if has_low and has_high else place
    verb = "lies" if statement.strength == "conditional" else f"is {statement.strength} to lie"
    sure = f" with {confidence(statement)} confidence" if statement.confidence else ""
    return f"{verb} {place}{_unit(statement)}{sure}{statement.proviso}"


def sentence(calls: int, subject: str, statements: Sequence[Statement]) -> str:
    """Statements of one quantity, with the bounds before the estimate."""
    ordered = sorted(statements, key=lambda each: each.strength == "estimated")
    return f"After {counted(calls, 'call')}, {subject} {'; it '.join(map(clause, ordered))}."


def brief(statement: Statement) -> str:
    """For a line of progress. It is empty for an estimate that only needs more calls."""
    symbol, noise = statement.quantity.symbol, statement.noise
    if not statement.has_figures:
        lacking = label(statement).lower()
        text = "" if statement.reason == TOO_FEW else f"no {lacking} ({flat(statement.reason)})"
    elif statement.value is not None:
        text = f"{symbol} about {value(statement)}{statement.proviso}"
    else:
        proof = f"{confidence(statement)} proved " if statement.confidence else ""
        text = f"{proof}{symbol} in {bracketed(statement)}{statement.proviso}"
    return text + _where(statement) * bool(text) + (f" (tolerance {noise})" if noise else "")


def assumptions(statement: Statement) -> str:
    *most, last = statement.assumes or [""]
    return f"{', '.join(most)} and {last}" if most else last


def some_of(parts: list[str], separator: str) -> str:
    if (more := len(parts) - _MOST_IN_BRIEF) > 1:
        parts = [*parts[:_MOST_IN_BRIEF], f"and {more} more"]
    return separator.join(parts)


def _set_ends(statement: Statement) -> list[tuple[str, bool]]:
    assert statement.range is not None
    return list(zip(ends(statement), map(math.isfinite, statement.range), strict=True))


def _unit(statement: Statement) -> str:
    return f" {flat(unit)}" if (unit := statement.quantity.unit) else ""


def _where(statement: Statement) -> str:
    return f" at {flat(name)}" if (name := statement.subject.name) else ""
