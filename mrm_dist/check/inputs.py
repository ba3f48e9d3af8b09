"""Each input's distribution in a few numbers, so that a slip shows before a call is paid for."""

import math

from mrm_dist.problem.cube import Cube
from mrm_dist.report.tables import aligned
from mrm_dist.text import flat

_QUANTILES = 0.001, 0.5, 0.999


def input_table(cube: Cube) -> list[str]:
    titles = ["input", "mean", "std", *(f"{100 * share:g}%" for share in _QUANTILES)]
    rows = [[*titles, "unit", "description"]]
    problem = cube.problem
    middle = {item.name: sum(item.range) / 2 for item in problem.parameters}
    for item, marginal in zip(problem.inputs, Cube(problem._at(middle)).marginals, strict=True):
        mean, std = marginal.moments()
        numbers = [mean, std, *map(marginal.quantile, _QUANTILES)]
        # Enough digits to show the spread, and none that are only rounding.
        spread = numbers[-1] - numbers[2]
        digits = 4 + (max(0, int(math.log10(abs(numbers[3]) / spread + 1))) if spread else 2)
        shown = [_show(x if abs(x) > 1e-12 * spread or x != mean else 0, digits) for x in numbers]
        rows.append([item.name, *shown, item.unit or "", item.description or ""])
    return aligned(rows) + [
        flat(f"{item.name} ranges from {item.range[0]:g} to {item.range[1]:g} {item.unit or ''}")
        + f", and is {middle[item.name]:g} above"
        * any(item.name in x.given for x in problem.inputs)
        for item in problem.parameters
    ]


def _show(number: float, digits: int) -> str:
    rounded = float(f"{number:.{digits}g}")
    return f"{rounded:.{max(digits, 6)}g}" if math.isfinite(number) else "none"
