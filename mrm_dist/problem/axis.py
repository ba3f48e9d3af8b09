"""An independent input's map between its values and its ranks."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from mrm_dist.problem.marginal import Marginal

Columns = Any  # an array that holds, for each input, its value or a row of its values


@dataclass(frozen=True)
class Axis:
    index: int
    marginal: Marginal
    flipped: bool  # The axis runs from the input's high values to its low ones.

    def value(self, rank: float, values: Sequence[float]) -> float:
        """`values` holds those of the inputs that it depends on, which are none."""
        return self.marginal.quantile(rank, self.flipped)

    def cell(self, columns: Columns) -> tuple[Any, Any]:
        """The ranks of the low and the high side of the cell."""
        return self.marginal.cell(columns[self.index], self.flipped)

    def holds(self, columns: Columns) -> Any:
        """Whether the value is in the input's support."""
        return self.marginal.holds(columns[self.index])

    def log_density(self, columns: Columns) -> Any:
        return self.marginal.log_density(columns[self.index])
