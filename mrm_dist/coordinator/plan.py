"""Everything about a run that may change from one run of a study to the next."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

from mrm_dist.simulator import Simulator
from mrm_dist.study.rules import StopRules

if TYPE_CHECKING:
    from distributed import Client

OnError = Literal["unknown", "stop", "failure", "safe"]


@dataclass(frozen=True)
class Cluster:
    """The study file's `[cluster]` table."""

    kind: str = "local"
    workers: int | None = None  # simulator runs at once


@dataclass(frozen=True)
class Plan:
    simulator: Simulator | Callable[..., Any]  # A bare function is called in this process.
    rules: StopRules
    retries: int = 0
    on_error: OnError = "unknown"
    cluster: Cluster = field(default_factory=Cluster)
    client: Client | str | None = None  # the caller's own, or its scheduler's address
