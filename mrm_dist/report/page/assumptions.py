"""The problem's declarations, in words."""

from collections import defaultdict

from mrm_dist.problem.model import Problem
from mrm_dist.problem.outputs import Output
from mrm_dist.problem.pairs import KINDS, in_words
from mrm_dist.report.page.dossier import Dossier
from mrm_dist.rounding import compact

_COMPARISONS = {"<": "below", "<=": "at most", ">": "above", ">=": "at least"}
_EFFECTS = {
    "increases": "increases",
    "decreases": "decreases",
    "unknown": "has an unknown effect on",
    "none": "does not affect",
}
_KINDS = {"rho": "rho", "pearson": "Pearson's coefficient", "spearman": "Spearman's coefficient"}
_MOST_LISTED = 30


def failure(problem: Problem, threshold: str) -> list[str]:
    """The ways to fail, of which any one is enough. A `threshold` is named, and not given."""
    if not problem.outputs:
        limit = threshold or compact(problem.threshold or 0.0, 9)
        return [f"the simulator's output is {_COMPARISONS[problem.when]} {limit}"]
    events = {output.name: _event(output) for output in problem.outputs}
    ways = [" and ".join(map(events.__getitem__, members)) for members in problem.cut_sets]
    return _some_of(ways)


def effects(problem: Problem) -> dict[str, str]:
    """What raising each input does."""
    found = {}
    for name in problem.names:
        outputs = defaultdict[str, list[str]](list)
        for output in problem.output_names:
            outputs[problem.effect(output, name)].append(
                output if problem.outputs else "the output"
            )
        if len(outputs) > 1 and len(unaffected := outputs.pop("none", [])):
            outputs["none"] = ["the others"] if len(unaffected) > 1 else unaffected
        found[name] = "; ".join(f"{_EFFECTS[e]} {in_words(names)}" for e, names in outputs.items())
    seeds = [item.name for item in problem.inputs if item._is_seed]
    return found | dict.fromkeys(seeds, "gives other random numbers")


def correlations(dossier: Dossier) -> list[str]:
    """As they were given, and as those of normal scores."""
    lines = []
    for entry in dossier.problem.get("correlation", ()):
        kind, (first, second) = next(k for k in KINDS if k in entry), entry["between"]
        line = f"{first} and {second}: {_KINDS[kind]} = {compact(entry[kind], 12)}"
        if kind != "rho" and dossier.cube is not None:
            line += f", which is rho = {compact(dossier.cube.problem.correlation[first, second])}"
        lines.append(line)
    return _some_of(lines)


def _event(output: Output) -> str:
    unit = f" {output.unit}" if output.unit else ""
    limits = ("at most", output.fails_below), ("at least", output.fails_above)
    sides = [f"{word} {compact(limit, 9)}{unit}" for word, limit in limits if limit is not None]
    about = f" ({output.description})" if output.description else ""
    return f"{output.name}{about} is {'either ' * (len(sides) > 1)}{' or '.join(sides)}"


def _some_of(lines: list[str]) -> list[str]:
    more = len(lines) - _MOST_LISTED
    return lines[:_MOST_LISTED] + [f"and {more:,} more"] * (more > 0)
