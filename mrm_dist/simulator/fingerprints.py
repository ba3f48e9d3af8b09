"""Telling whether two runs of a study used the same simulator.

A fingerprint is a hash of what comes with the study, and then a word `place=hash` for each piece of
installed code that the host could see. A piece that only one of two hosts saw is no difference.
"""

import hashlib
from collections.abc import Iterable


def fingerprint_of(*parts: object, installed: Iterable[tuple[str, str]] = ()) -> str:
    """`parts` are plain data: strings, numbers, and lists or tuples of them."""
    pieces = (f"{_hash(place)[:8]}={digest[:16]}" for place, digest in installed)
    return " ".join([_hash(parts)[:16], *pieces])


def differ(first: str, second: str) -> bool:
    """Whether these are the fingerprints of two simulators. An empty one tells nothing."""
    ours, theirs = _pieces(first), _pieces(second)
    return any(ours[place] != theirs[place] for place in ours.keys() & theirs.keys())


def _pieces(fingerprint: str) -> dict[str, str]:
    return dict(word.rpartition("=")[::2] for word in fingerprint.split())


def _hash(data: object) -> str:
    return hashlib.sha256(ascii(data).encode()).hexdigest()
