"""The proved interval and its verdict in words, for a study that keeps one."""

from mrm_dist.report.rounding import compact, counted, ends
from mrm_dist.store.records import Summary


def level(summary: Summary) -> str:
    return f"{compact(100 * (summary.confidence or 0), 10)}%"


def proviso(summary: Summary) -> str:
    if not summary.assumed:
        return ""
    verb = "holds" if summary.assumed == 1 else "hold"
    return f" if {counted(summary.assumed, 'assumed outcome')} {verb}"


def interval(summary: Summary) -> str:
    assert summary.proved is not None
    low, high = ends(*summary.proved)
    return f"{low} <= p <= {high}, at {level(summary)} confidence{proviso(summary)}"


def sentence(summary: Summary) -> str:
    """One that can go into a design report: what is proved, and what that rests on."""
    assert summary.proved is not None
    decide, sure = summary.rules.get("decide"), f"with {level(summary)} confidence"
    certain = decide is not None and not summary.lower <= decide <= summary.upper
    if decide is not None and summary.verdict:
        verb = "guaranteed" if certain and summary.guaranteed else "proved"
        claim = f"is {verb} to be {summary.verdict} {compact(decide, 15)}"
        claim += "" if certain else f" {sure}"
    else:
        claim = "is proved to lie between {} and {} ".format(*ends(*summary.proved)) + sure
        claim += f", which does not settle whether it is below {compact(decide)}" if decide else ""
    return (
        f"After {counted(summary.calls, 'call')}, the probability of failure {claim}"
        f"{proviso(summary)}; this rests only on {_grounds(summary, sampled=not certain)}."
    )


def _grounds(summary: Summary, sampled: bool) -> str:
    noisy = summary.tolerance or any(output["tolerance"] for output in summary.outputs.values())
    *most, last = [
        "the inputs' distributions",
        *(["their declared effects"] if summary.outputs or not summary.no_bounds else []),
        *(["the tolerance"] if noisy else []),
        *(["independent random samples"] if sampled else []),
    ]
    return f"{', '.join(most)} and {last}"
