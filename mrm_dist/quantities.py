"""Durations and sizes as people write them."""

import math
import re

_SECONDS = {"ms": 0.001, "s": 1, "m": 60, "h": 3600, "d": 86400}
_PART = r"(\d+\.?\d*|\.\d+)\s*(ms|s(?:ec(?:ond)?s?)?|m(?:in(?:ute)?s?)?|h(?:rs?|ours?)?|d(?:ays?)?)"


def read_duration(given: str | float) -> float:
    """Seconds, from a number of them or from text such as "90s", "1h 30m" or "1-02:00:00"."""
    text = str(given).strip().lower()
    if clock := re.fullmatch(r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)", text):
        days, hours, minutes, seconds = (int(part or 0) for part in clock.groups())
        total = float(((days * 24 + hours) * 60 + minutes) * 60 + seconds)
    elif re.fullmatch(rf"(?:{_PART}\s*)+", text):
        parts = re.findall(_PART, text)
        total = sum(float(n) * _SECONDS[unit if unit == "ms" else unit[0]] for n, unit in parts)
    else:
        try:
            total = float(text)
        except ValueError:
            total = math.nan
    if not 0 < total < math.inf:
        raise ValueError('must be a duration such as "90s", "10m", "8h" or "02:00:00"')
    return total


def read_memory(given: object) -> int:
    """Bytes, from text such as "500MB" or "4 GiB". As in Slurm, "4G" is binary."""
    found = re.fullmatch(r"(\d+\.?\d*)\s*([kmgt])(i?b)?", str(given).strip().lower())
    if found is None or not float(found[1]):
        raise ValueError('must be a size with its unit, such as "500MB" or "4GB"')
    base = 1000 if found[3] == "b" else 1024
    return math.ceil(float(found[1]) * math.pow(base, "kmgt".index(found[2]) + 1))


def show_duration(seconds: float) -> str:
    """The two leading units, such as "2h 05m", or two digits of one, such as "0.043ms"."""
    if seconds <= 0:
        return "0s"
    if seconds < 0.0995:
        return f"{float(f'{1000 * seconds:.2g}'):.7f}".rstrip("0").rstrip(".") + "ms"
    if seconds < 59.5:
        return f"{seconds:.2g}s"
    minutes, rest = divmod(round(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    if hours >= 48:
        return f"{hours // 24}d {hours % 24}h"
    return f"{hours}h {minutes:02}m" if hours else f"{minutes}m {rest:02}s"
