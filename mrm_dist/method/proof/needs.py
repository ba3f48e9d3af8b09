"""Which open samples the next call should settle, for the end that the stop rule needs."""

import numpy as np

from mrm_dist.method.arrays import Bools, Floats
from mrm_dist.method.proof.sequence import COUNTS, LOWER, samples_to_prove_below
from mrm_dist.method.proof.stream import LONGEST, MOST_OPEN, Stream
from mrm_dist.method.proposal import Aim, Proposal

# A sample this near the limit, in scores, takes about a call of its own. Further off, a cover
# takes in more of them, so settling one is worth less by about the cube of its distance.
_NEAR, _POWER = 0.5, 3
_AHEAD = 3  # times the first open sample's number, where the worth of later ones has halved
_MOST_STARTS = 12  # of the stream, that are priced


def smallest_provable(confidence: float) -> float:
    """The upper end that the longest stream gives if all of it is safe."""
    return float(samples_to_prove_below(1 / LONGEST, confidence)[0] / LONGEST**2)


def alone(stream: Stream, row: int, failing: bool = False) -> Proposal:
    """Simulate a sample itself, which settles it whatever the order."""
    ranks = stream.ranks[row]
    return Proposal(ranks, "probe", memo=Aim(int(stream.numbers[row]), failing, ranks).to_memo())


def first_open(stream: Stream) -> Proposal | None:
    """Plain Monte Carlo, less the samples that come free."""
    rows = np.flatnonzero(stream.available())
    return alone(stream, int(rows[0])) if len(rows) else None


def worths(stream: Stream, distances: Floats, decide: float | None, confidence: float) -> Floats:
    """Of settling each of the first open samples, given their foreseen distances from the limit.

    The next call must settle the first that has any worth, so that it never does less than plain
    Monte Carlo. The others that have some are foreseen to share its outcome.
    """
    costs = (np.abs(distances) + _NEAR) ** -_POWER * stream.available()[: len(distances)]
    failing = distances <= 0
    if decide is not None:
        for end in (_for_below, _for_above):
            wanted = end(stream, failing, costs, decide, confidence)
            if wanted is not None and (costs * wanted).any():
                return np.asarray(costs * wanted)
    # Both ends matter, or p is too near the requirement to tell which.
    first, numbers = np.argmax(costs > 0), stream.numbers[: len(distances)]
    lateness = numbers / (_AHEAD * (numbers[first] + 100))
    return np.asarray(costs * (failing == failing[first]) / (1 + lateness**4))


def _for_below(
    stream: Stream, failing: Bools, costs: Floats, required: float, confidence: float
) -> Bools | None:
    """The safe samples of the cheapest start of the stream that would prove p below `required`.

    A longer start can afford more failures, and so to leave the dearest samples open.
    """
    numbers = stream.numbers[: len(costs)]
    seen = stream.numbers[len(costs)] if len(stream.numbers) > len(costs) else stream.length
    lengths = samples_to_prove_below(required, confidence)
    failures = np.union1d(stream.failures, numbers[failing])
    spares = COUNTS - np.searchsorted(failures, lengths)
    best, least = None, np.inf
    for start in np.flatnonzero(spares >= 0)[:_MOST_STARTS]:
        length, spare = lengths[start], spares[start]
        if length > seen and (best is not None or len(failures) > required * seen):
            break  # A start that is not all in sight is only worth a try if nothing else is.
        wanted = (numbers < length) & ~failing
        wanted[np.argsort(-costs * wanted)[:spare]] = False
        if (cost := costs @ wanted) < least:
            best, least = wanted, cost
    return best


def _for_above(
    stream: Stream, failing: Bools, costs: Floats, required: float, confidence: float
) -> Bools | None:
    """The failing samples of the shortest start of the stream that would prove p above it."""
    numbers = stream.numbers[: len(costs)]
    failures = np.union1d(stream.failures, numbers[failing])[:MOST_OPEN]
    proves = LOWER.evidence(required, np.arange(len(failures)) + 1, failures + 1, confidence) > 0
    return failing & (numbers <= failures[np.argmax(proves)]) if proves.any() else None
