"""The rows of the database."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from mrm_dist.names import LONE_OUTPUT

# Only draws enter the estimate. A trace follows up a contradiction, and a carried point was paid
# for under other assumptions, or another threshold. The opening is the call at the medians, and
# those that find a level's first threshold. A probe of one of a level's flanks narrows its bounds.
Kind = Literal[
    "diagonal",
    "draw",
    "probe",
    "scout",
    "audit",
    "trace",
    "imported",
    "carried",
    "opening",
    "flank",
]
State = Literal["held", "queued", "running", "done", "inferred", "error", "dropped"]
Outcome = Literal["failure", "safe", "unknown"]
Ending = Literal["finished", "stopped", "interrupted"]
Verdict = Literal["below", "above"]

OPEN: tuple[State, ...] = ("held", "queued", "running")

# Warnings about what an earlier release stored, which stay in a summary for good.
CORRECTED = (
    "This study's bounds were corrected: the release that stored it did not allow for the "
    "tolerance in them. Do not use its earlier figures. Its calls are kept, but not its draws."
)
REORDERED = (
    "This study's bounds were corrected: the release that stored it misjudged how a conditional "
    "input follows the others. Do not use its earlier figures. Its calls are kept, but not its "
    "draws."
)
CORRECTIONS = CORRECTED, REORDERED


@dataclass(frozen=True)
class Record:
    """A point, and what has become of it."""

    id: int
    kind: Kind
    state: State
    inputs: list[float]  # physical values, in the problem's order
    low: list[float]  # The ranks of its cell run from here...
    high: list[float] | None = None  # ...to here, if any input is discrete.
    unit: list[float] | None = None  # the ranks that were proposed
    terms: dict[str, Any] | None = None  # of a draw
    memo: dict[str, Any] | None = None  # the strategy's own
    values: dict[str, float] | None = None  # of the outputs that could be read, by name
    outcome: Outcome | None = None
    assumed: bool = False  # The outcome is `on_error`'s, not the simulator's.
    call: int | None = None  # its number among the calls, once it has counted as one
    arrival: int | None = None  # its place in the order of the region's cuts
    host: str | None = None
    started: float | None = None  # Times are in seconds since the Unix epoch.
    ended: float | None = None
    seconds: float | None = None  # in the simulator
    error: str | None = None
    exit_status: int | None = None
    output: str | None = None
    folder: str | None = None

    @property
    def has_result(self) -> bool:
        """Whether the study has learnt from it: a value, or else an assumed outcome."""
        return bool(self.values) or self.assumed

    @property
    def value(self) -> float | None:
        """Of a study's lone output."""
        return self.values.get(LONE_OUTPUT) if self.values else None


@dataclass(frozen=True)
class Level:
    """The value that the output passes with this `probability`.

    A bound that no result sets is infinite. `threshold` is where the calls gather, near the level:
    every outcome, and every figure for the probability of failure, is about that.
    """

    lower: float
    upper: float
    estimate: float | None
    interval: tuple[float, float] | None  # 95%
    probability: float
    threshold: float | None  # None until the first calls have given one
    no_estimate: str | None = None  # why, unless the draws are merely too few


@dataclass(frozen=True)
class Step:
    """The bounds and the estimate after so many calls."""

    calls: int = 0
    lower: float = 0.0
    upper: float = 1.0
    estimate: float | None = None
    std_error: float | None = None
    interval_low: float | None = None
    interval_high: float | None = None
    level: dict[str, Any] | None = None  # the fields of a `Level`, in a study that seeks one

    @property
    def interval(self) -> tuple[float, float] | None:
        if self.interval_low is None or self.interval_high is None:
            return None
        return self.interval_low, self.interval_high

    @property
    def sought(self) -> Level:
        assert self.level is not None
        level = Level(**self.level)
        return replace(level, interval=level.interval and (level.interval[0], level.interval[1]))


@dataclass(frozen=True)
class Summary(Step):
    """The latest step, with everything else that a reader should not have to count."""

    running: int = 0
    held: int = 0
    queued: int = 0
    inferred: int = 0
    errors: int = 0
    unknown: int = 0  # errors that no later result has decided
    assumed: int = 0  # errors taken as failing or as safe
    imported: int = 0
    draws: int = 0  # that the estimate rests on
    pairs: int = 0  # of comparable results, all checked for their order
    tolerance: float = 0.0  # the study's setting
    largest_violation: float = 0.0  # of that order, in the output's units
    contradiction: str | None = None
    no_bounds: str | None = None  # why the problem has none
    no_estimate: str | None = None  # why, unless the draws are merely too few
    warnings: list[str] = field(default_factory=list)  # sentences for every view
    # For a problem with named outputs: `lower`, `upper`, `estimate`, `interval`, `no_bounds`,
    # `no_estimate`, `tolerance` and `largest_violation` of each.
    outputs: dict[str, dict[str, Any]] = field(default_factory=dict)
    rules: dict[str, float] = field(default_factory=dict)  # the latest run's stop rules
    proved: Sequence[float] | None = None  # the ends of the proved interval, if those ask for one
    confidence_shown: float = 0.0  # the highest of any proved interval in earlier runs
    aimed: bool = True  # False while the study has yet to choose the event that it calls for.
    limits_in_doubt: bool = False  # A warning asks to change what counts as failure, so it may.
    unchecked: bool = False  # An earlier release's figures, which only the problem can confirm.
    fit: dict[str, Any] | None = None  # what the estimate rests on besides the results
    search: dict[str, Any] | None = None  # for a level: what a resume needs to go on with it
    curve: dict[str, Any] | None = None  # its `parameter`, that one's `unit`, and its `points`
    design: dict[str, Any] | None = None  # its `targets`, and the `values` once there are any

    def having(self, interval: Sequence[float] | None, **fields: Any) -> "Summary":
        """A copy with other figures, given as `outputs` holds them."""
        low, high = interval or (None, None)
        return replace(self, interval_low=low, interval_high=high, **fields)

    @property
    def guaranteed(self) -> bool:
        return not (self.contradiction or self.assumed or self.no_bounds)

    @property
    def confidence(self) -> float | None:
        return self.rules.get("confidence")

    @property
    def verdict(self) -> Verdict | None:
        return side_of(self.rules.get("decide"), self.proved or (self.lower, self.upper))


def side_of(required: float | None, ends: Sequence[float]) -> Verdict | None:
    """Where p is, if these ends of its range leave `required` out."""
    if required is None or ends[0] <= required <= ends[1]:
        return None
    return "below" if ends[1] < required else "above"


@dataclass(frozen=True)
class Settings:
    """The study file's `[study]` table."""

    seed: int
    strategy: str = "guided"
    dispatch: str = "frugal"
    tolerance: float = 0.0
    audit: float = 0.0
    scouts: bool = True
    title: str | None = None
    author: str | None = None
    description: str | None = None


HEADING = "title", "author", "description"  # settings that are only shown


@dataclass(frozen=True)
class Header:
    problem: dict[str, Any]
    settings: Settings
    summary: Summary
    revision: int = 0  # counts the writes


@dataclass(frozen=True)
class Run:
    """One coordinator's time with the study. Until it has ended, it holds the lease."""

    id: int
    host: str
    pid: int
    process_start: float  # tells the process from a later one with its id
    started: float
    heartbeat: float
    lease_seconds: float
    version: str
    simulator: str
    fingerprint: str
    rules: dict[str, float]  # the stop rules in force
    first_call: int  # calls made before this run
    activity: dict[str, Any] = field(default_factory=dict)  # of the workers, at the heartbeat
    ended: float | None = None
    ending: Ending | None = None
    reason: str | None = None
