"""The parts of the map between the cube and physical values. Each looks after some axes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from mrm_dist.problem.marginal import Marginal

Columns = Any  # an array that holds, for each input, its value or a row of its values


class Part(Protocol):
    """Every answer is given the inputs of the parts before this one."""

    def place(self, unit: Sequence[float], values: list[float]) -> None:
        """Fill in this part's physical values for a point of the cube."""

    def cells(self, columns: Columns) -> dict[int, tuple[Any, Any]]:
        """The low and the high side of the cell, by axis."""

    def holds(self, columns: Columns) -> dict[int, Any]:
        """Whether the value is in its input's support, by axis."""

    def log_density(self, columns: Columns) -> Any: ...


@dataclass(frozen=True)
class Axis:
    """An input's own distribution, along its axis. As a part, it is an independent input."""

    index: int
    marginal: Marginal
    flipped: bool  # The axis runs from the input's high values to its low ones.

    def place(self, unit: Sequence[float], values: list[float]) -> None:
        values[self.index] = self.marginal.quantile(unit[self.index], self.flipped)

    def cells(self, columns: Columns) -> dict[int, tuple[Any, Any]]:
        return {self.index: self.marginal.cell(columns[self.index], self.flipped)}

    def holds(self, columns: Columns) -> dict[int, Any]:
        return {self.index: self.marginal.holds(columns[self.index])}

    def log_density(self, columns: Columns) -> Any:
        return self.marginal.log_density(columns[self.index])
