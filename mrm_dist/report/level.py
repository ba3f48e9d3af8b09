"""The level that a study seeks, in words and as data."""

import math
from typing import Any

from mrm_dist.report.rounding import compact, value_ends, value_within
from mrm_dist.store.records import Level


def meaning(level: Level) -> str:
    return f"the level that fails with probability {compact(level.probability, 15)}"


def is_bounded(level: Level) -> bool:
    return math.isfinite(level.lower) or math.isfinite(level.upper)


def inequality(level: Level) -> str:
    if not is_bounded(level):
        return "none yet: no result bounds the level"
    low, high = value_ends(level.lower, level.upper)
    parts = [low] * math.isfinite(level.lower) + ["level"] + [high] * math.isfinite(level.upper)
    return " <= ".join(parts)


def place(level: Level) -> str:
    """It follows "lies"."""
    low, high = value_ends(level.lower, level.upper)
    if math.isinf(level.lower):
        return f"at or below {high}"
    return f"at or above {low}" if math.isinf(level.upper) else f"between {low} and {high}"


def estimated(level: Level) -> tuple[str, str, str] | None:
    """The estimate and the ends of its interval."""
    if level.estimate is None or level.interval is None:
        return None
    return value_within(level.estimate, *level.interval), *value_ends(*level.interval)


def outcomes(level: Level) -> str:
    if level.threshold is None:
        return "none yet: the first calls have not given a threshold to judge them by"
    return f"judged by the threshold {compact(level.threshold, 9)}, where the calls gather"


def as_data(level: Level | None) -> dict[str, Any] | None:
    """JSON has no infinity, so a bound that no result sets is null."""
    if level is None:
        return None
    return vars(level) | {k: None for k in ("lower", "upper") if math.isinf(getattr(level, k))}
