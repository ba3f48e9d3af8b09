"""What to tell a user whose failure event is probably not the one that was meant.

These sentences need no NumPy, since they are also added to studies that earlier releases stored.
"""

from collections.abc import Collection, Sequence

PILED_UP = "results pile up at the threshold"
AT_THRESHOLD = "a result that counts as safe is at the threshold, where the solver may stop"
KEPT = "Then run again; the calls made are kept."

FEWEST_ALIKE = 10  # results of one outcome, before a study that has ended says so


def medians_fail(outputs: Sequence[str], when: str, values: Collection[float]) -> str:
    """`outputs` are the named ones that may be at fault."""
    return (
        "The inputs' medians fail, or most points do, so the study may be set up backwards. "
        f"{_what_to_check(outputs, when, values)} If failure really is that likely, all is well."
    )


def one_outcome(failed: bool, outputs: Sequence[str], when: str, values: Collection[float]) -> str:
    found, unless = ("failed", "certain") if failed else ("been safe", "out of reach")
    return (
        f"No call has changed the outcome: every one has {found}, so the study may be set up "
        f"backwards. {_what_to_check(outputs, when, values)} If failure really is all but "
        f"{unless}, all is well."
    )


def _what_to_check(outputs: Sequence[str], when: str, values: Collection[float]) -> str:
    if outputs:
        tables = " and ".join(f"outputs.{name}" for name in outputs[:4])
        return f"Check fails_above and fails_below in {tables}, and their units."
    if values and set(values) <= {0, 1}:
        return (
            "If the simulator returns true or 1 for a failure, set "
            'failure.when = ">=" and failure.threshold = 1.'
        )
    ways = {"<": "low", ">": "high"}
    opposite = when.translate(str.maketrans("<>", "><"))
    return (
        f"Now {ways[when[0]]} values fail; if {ways[opposite[0]]} ones should, set failure.when = "
        f'"{opposite}". Check failure.threshold and its unit too.'
    )


def unchecked(conditional: Sequence[str]) -> str:
    return (
        "The release that stored this study could misjudge how a conditional input, such as "
        f"inputs.{conditional[0]}, follows the others. Open it with Study(problem, store=...) to "
        "have its bounds worked out again."
    )


def lowered_confidence(earlier: float, now: float) -> str:
    return (
        f"stop.confidence was lowered from {earlier:.10g} to {now:.10g} after a proved interval "
        "had been shown. The proof holds for a confidence that was chosen beforehand, and not for "
        f"one picked to reach a verdict; set stop.confidence = {earlier:.10g} again to be covered."
    )
