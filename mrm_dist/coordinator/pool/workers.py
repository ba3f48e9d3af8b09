"""What the coordinator needs from whatever runs the simulator."""

import socket
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from mrm_dist.names import LONE_OUTPUT
from mrm_dist.simulator import Execution, call_here

Values = Mapping[str, Any]


@dataclass(frozen=True)
class Report:
    """How one execution of a point ended. With no execution, its worker was lost."""

    point_id: int
    execution: Execution | None


class Workers(Protocol):
    def expect(self, calls: float, seconds: float) -> None:
        """At most so many calls are running or still to come, and each may take so long."""

    def idle(self) -> int:
        """How many more calls could start now, if they had points."""

    def reserve(self) -> str | None:
        """Name a worker with a free slot, which stays taken until `start` or `release`."""

    def release(self, worker: str) -> None:
        """Give back a slot that was reserved and is not needed."""

    def host(self, worker: str) -> str:
        """The worker's name for people."""

    def start(self, worker: str, point_id: int, values: Values) -> None:
        """Start a call in a reserved slot. Exactly one report will follow."""

    def cancel(self, point_id: int) -> None:
        """End a call early. Its report may still carry a result."""

    def collect(self, timeout: float) -> list[Report]:
        """The reports that have come, after waiting up to `timeout` seconds for one."""

    def activity(self) -> dict[str, Any]:
        """Plain data for readers; `workers` counts the slots that are connected."""


class InProcess:
    """One call at a time, in the coordinator's own process."""

    def __init__(
        self, function: Callable[..., Any], outputs: Sequence[str] = (LONE_OUTPUT,)
    ) -> None:
        self._function = function
        self._outputs = outputs
        self._free = [socket.gethostname()]
        self._call: tuple[str, int, Values] | None = None

    def expect(self, calls: float, seconds: float) -> None:
        """There is nothing to adjust."""

    def idle(self) -> int:
        return len(self._free)

    def reserve(self) -> str | None:
        return self._free.pop() if self._free else None

    def release(self, worker: str) -> None:
        self._free.append(worker)

    def host(self, worker: str) -> str:
        return worker

    def start(self, worker: str, point_id: int, values: Values) -> None:
        self._call = worker, point_id, values

    def cancel(self, point_id: int) -> None:
        """A lone call is never made needless."""

    def collect(self, timeout: float) -> list[Report]:
        if self._call is None:
            time.sleep(timeout)
            return []
        (worker, point_id, values), self._call = self._call, None
        self.release(worker)
        return [Report(point_id, call_here(self._function, values, self._outputs))]

    def activity(self) -> dict[str, Any]:
        return {"workers": 1}
