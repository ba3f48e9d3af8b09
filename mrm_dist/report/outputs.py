"""Each named output's figures as a table, and the labels of inputs and outputs."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from mrm_dist.errors import listed
from mrm_dist.report.columns import aligned
from mrm_dist.report.figures import Fact, bounds_label, by_output
from mrm_dist.report.rounding import compact, outward, within
from mrm_dist.store.records import Summary
from mrm_dist.text import flat, with_unit

Described = Mapping[str, Any]  # a problem as it is stored, of which only the labels are read


def table(summary: Summary, problem: Described) -> list[list[str]]:
    """A row of headings and a row for each output; nothing for a lone one."""
    if summary.contradiction or not (outputs := by_output(summary)):
        return []
    bounded = next((output for output in outputs.values() if not output.no_bounds), None)
    rows = [["Output", bounds_label(bounded) if bounded else "Bounds", "Estimate", "95% interval"]]
    noisy = any(output.tolerance or output.largest_violation for output in outputs.values())
    rows[0] += ["Tolerance", "Violation"] * noisy
    for name, output in outputs.items():
        row = [with_unit(name, problem.get("outputs", {}).get(name, {}).get("unit"))]
        row.append("none" if output.no_bounds else outward(output.lower, output.upper))
        if output.estimate is None or output.interval is None:
            row += ["none", ""]
        else:
            row += [within(output.estimate, *output.interval), outward(*output.interval)]
        rows.append(row + [compact(output.tolerance), compact(output.largest_violation, 3)] * noisy)
    return rows


def notes(summary: Summary) -> list[str]:
    """Why outputs lack bounds or an estimate, where the system does not for the same reason."""
    lacking = defaultdict[tuple[str, str], list[str]](list)
    for name, output in {} if summary.contradiction else by_output(summary).items():
        if output.no_bounds and output.no_bounds != summary.no_bounds:
            lacking["bounds", output.no_bounds].append(name)
        if output.no_estimate and output.no_estimate != summary.no_estimate:
            lacking["estimate", output.no_estimate].append(name)
    return [
        flat(f"No {what} for {listed(names)}: {why}.") for (what, why), names in lacking.items()
    ]


def lines(summary: Summary, problem: Described) -> list[str]:
    """The table and its notes, as plain text."""
    return [*aligned(table(summary, problem)), *notes(summary)]


def labels(problem: Described) -> list[Fact]:
    """The units and descriptions. An output's unit is in its table already."""
    facts = []
    for part, keys in ("inputs", {"unit", "description"}), ("outputs", {"description"}):
        items = problem.get(part, {}).items()
        if texts := [_label(name, item) for name, item in items if any(map(item.get, keys))]:
            facts.append(Fact(part.title(), "; ".join(texts)))
    return facts


def _label(name: str, item: Mapping[str, Any]) -> str:
    description = flat(item.get("description"))
    return with_unit(name, item.get("unit")) + (description and f": {description}")
