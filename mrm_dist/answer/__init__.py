"""What a study has found, as statements. Every view walks these, and none asks for their kind.

To word a new kind of answer, store its figures in a field of `Summary`, and list the module that
reads them here. The field's name is also that of its place in the JSON and in `Result`.
"""

from collections.abc import Callable
from dataclasses import replace

from mrm_dist.answer import curve, design, level, probability
from mrm_dist.answer.statement import Answer
from mrm_dist.store.records import Summary

_KINDS: dict[str, Callable[[Summary], Answer]] = {
    "level": level.answer,
    "curve": curve.answer,
    "design": design.answer,
}
_VOID = "There is no result: the simulator contradicts the declared effects of its inputs."


def answer_of(summary: Summary) -> Answer:
    read = next((_KINDS[key] for key in _KINDS if getattr(summary, key)), probability.answer)
    answer = read(summary)
    answer = replace(answer, fields=dict.fromkeys([*_KINDS, "lognormal"]) | answer.fields)
    if not summary.contradiction:
        return answer
    why = "the results contradict the declared effects"
    void = replace(
        answer.first, strength="guaranteed", range=None, value=None, reason=why, assumes=()
    )
    return replace(answer, sentence=_VOID, statements=[void], preface=(), remarks=(), caption="")
