"""A study's answer and its counts, as labelled facts, as one line and as data."""

import math
from dataclasses import fields, is_dataclass
from typing import Any

from mrm_dist.answer import answer_of, wording
from mrm_dist.answer.grounds import by_output
from mrm_dist.answer.probability import monte_carlo_calls, reliability_index
from mrm_dist.answer.statement import Answer, Fact, Statement
from mrm_dist.rounding import counted
from mrm_dist.store.records import Summary
from mrm_dist.text import flat

_MOST_VALUES = 12  # A few out of a longer curve would say less than its ends do.
_OF_AN_OUTPUT = (
    *("lower", "upper", "guaranteed", "estimate", "interval"),
    *("tolerance", "largest_violation", "no_bounds", "no_estimate"),
)
_OF_THE_SYSTEM = (
    *("calls", *_OF_AN_OUTPUT, "std_error", "proved", "confidence", "verdict"),
    *("held", "inferred", "errors", "warnings"),
)


def as_data(summary: Summary) -> dict[str, Any]:
    """The summary's part of `mrm status --json`."""
    answer = answer_of(summary)
    return {
        "question": answer.question,
        "answer": answer.sentence,
        **{key: getattr(summary, key) for key in _OF_THE_SYSTEM},
        **plain(answer.fields),
        "reliability_index": reliability_index(summary.estimate),
        "monte_carlo_calls": monte_carlo_calls(summary),
        "outputs": {
            name: {key: getattr(output, key) for key in _OF_AN_OUTPUT}
            for name, output in by_output(summary).items()
        },
        "statements": plain([*map(statement_data, answer.statements)]),
    }


def statement_data(statement: Statement) -> dict[str, Any]:
    own = "strength", "range", "value", "confidence", "reason", "requirement"
    return {
        "subject": statement.subject.name or None,
        "quantity": statement.quantity.name,
        "unit": statement.quantity.unit,
        **{key: getattr(statement, key) for key in own},
        "assumes": tuple(statement.assumes),
    }


def plain(value: Any) -> Any:
    """For JSON, which has no infinity: an end that no result sets is null."""
    if is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in fields(value)}
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [*map(plain, value)]
    return None if isinstance(value, float) and math.isinf(value) else value


def stated(statement: Statement) -> list[Fact]:
    """One statement, with the tolerance that goes with it."""
    noise = [Fact("Tolerance", statement.noise)] if statement.noise else []
    return [wording.fact(statement), *noise]


def findings(answer: Answer) -> list[Fact]:
    """The statements that are in no table, and what goes with them."""
    facts = [fact for statement in answer.main for fact in stated(statement)]
    return [*answer.preface, *facts, *answer.remarks]


def sentence(answer: Answer) -> str:
    noise = answer.first.has_figures and answer.bounds.noise
    return answer.sentence + (f" The tolerance is {noise}." if noise else "")


def warnings(summary: Summary) -> list[Fact]:
    return [Fact("Warning", flat(text)) for text in summary.warnings]


def calls(summary: Summary, *, live: bool = True) -> Fact:
    """`live` is false if the calls stored as running have died with their coordinator."""
    counts = {
        "running" if live else "cut short": summary.running,
        "held": summary.held,
        "queued": summary.queued,
    }
    done = f"{summary.calls:,} done"
    if summary.errors:
        done += f" ({summary.errors:,} in error)"
    return Fact("Calls", ", ".join([done, *(f"{n:,} {word}" for word, n in counts.items() if n)]))


def free_outcomes(summary: Summary) -> Fact:
    text = counted(summary.inferred, "outcome")
    if summary.imported:
        text += f", besides {counted(summary.imported, 'imported result')}"
    return Fact("Inferred for free", text)


def one_line(summary: Summary, budget: int | None) -> str:
    made = f"calls {summary.calls}" + (f"/{budget}" if budget else "")
    return f"{made}, {in_brief(summary)}" + (f", errors {summary.errors}" if summary.errors else "")


def in_brief(summary: Summary) -> str:
    answer = answer_of(summary)
    parts = [", ".join(filter(None, map(wording.brief, answer.main)))]
    for rows in answer.tables.values():
        if sum(own[0].subject.value is not None for own in rows.values()) > _MOST_VALUES:
            continue
        best = {
            name: max(own, key=lambda each: (each.value is not None, each.has_figures))
            for name, own in rows.items()
        }
        names = sorted(best, key=lambda name: -(best[name].value or 0))
        cells = [f"{flat(name)} {_cell(best[name])}" for name in names]
        parts.append(f"({wording.some_of(cells, ', ')})")
    return " ".join(filter(None, parts))


def _cell(statement: Statement) -> str:
    if statement.value is not None:
        return wording.value(statement)
    return f"in {wording.bracketed(statement)}" if statement.range else "unknown"
