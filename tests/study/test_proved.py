import itertools

import pytest
from scipy import stats

from benchmarks.catalogue import plane
from benchmarks.guided import EVERY_PROBLEM
from mrm_dist import ContradictionError, Input, InputError, Output, Problem, Study
from mrm_dist.study.opened import OpenStudy
from mrm_dist.study.rules import StopRules
from tests.support import MARGIN, exported, mrm, status, write_study

SIX = plane([1] * 6, 1e-3)
PROVE = {"decide": 1e-2, "confidence": 0.95}


def test_a_decide_that_the_bounds_will_not_reach_names_the_key_which_then_settles_it(tmp_path):
    lin6, store = EVERY_PROBLEM["lin6"], tmp_path / "study.db"
    before = Study(lin6.problem, store, seed=1).run(lin6.simulator, 60, decide=1e-3)
    assert (before.proved, before.confidence, before.verdict) == (None, None, None)
    assert "confidence = 0.95" in before.warnings[0]
    after = Study(lin6.problem, store).run(lin6.simulator, 200, decide=1e-3, confidence=0.95)
    assert (after.verdict, after.confidence, after.warnings) == ("below", 0.95, ())
    assert after.lower <= after.proved[0] <= lin6.p <= after.proved[1] < 1e-3 < after.upper
    assert Study.load(store).result() == after


def test_a_proof_looks_for_a_failure_too_so_that_it_has_an_estimate():
    far = plane([1] * 6, 1e-4)
    result = Study(far.problem, seed=1).run(far.simulator, 150, decide=2e-3, confidence=0.95)
    assert (result.verdict, result.warnings) == ("below", ())
    assert result.estimate == pytest.approx(far.p, rel=0.05)
    bottom, top = result.plot().get_ylim()
    assert bottom < result.proved[1] < 2e-3 < top


def test_bounds_that_settle_it_give_a_verdict_and_no_advice():
    two = plane([1, 1], 1e-3)
    result = Study(two.problem, seed=1).run(two.simulator, 100, decide=1.3e-3)
    assert (result.verdict, result.proved, result.warnings) == ("below", None, ())


def test_a_resumed_study_takes_the_same_points(tmp_path):
    calls = itertools.count(1)

    def interrupted(**inputs):
        if next(calls) in (40, 55):
            raise KeyboardInterrupt
        return SIX.simulator(**inputs)

    def run(store, simulator):
        return Study(SIX.problem, store, seed=2).run(simulator, 64, confidence=0.9)

    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            run(tmp_path / "study.db", interrupted)
    parts, whole = run(tmp_path / "study.db", interrupted), run(None, SIX.simulator)
    assert parts.proved == pytest.approx(whole.proved)
    assert (tmp_path / "study.db").stat().st_size < 300_000


def test_a_finished_study_gains_the_interval_with_no_call_and_keeps_it_through_an_import(tmp_path):
    store = tmp_path / "study.db"
    Study(SIX.problem, store, seed=1).run(SIX.simulator, 30)
    before = Study(SIX.problem, store).run(SIX.simulator, 30, confidence=0.95)
    assert status(store)["proved"] == list(before.proved)
    point = dict.fromkeys(SIX.problem.names, 1.26)
    rows = [*point, "value"], [*point.values(), SIX.simulator(**point)]
    (tmp_path / "runs.csv").write_text("\n".join(",".join(map(str, row)) for row in rows))
    Study.load(store).import_csv(tmp_path / "runs.csv")
    assert SIX.p < status(store)["proved"][1] <= before.proved[1]


def test_calls_at_once_that_end_out_of_order_or_in_error_still_prove_it():
    opened = OpenStudy(SIX.problem, None, {"seed": 1})
    opened.aim(StopRules(250, **PROVE))
    state, running = opened.state, []
    while state.wants_calls(state.rules) or running:
        running += filter(None, [state.ask(state.rules) for _ in range(8 - len(running))])
        record = running.pop(len(running) // 2)
        if record.id % 7 == 0:
            state.fail(record.id, error="it crashed")
        else:
            state.tell(record.id, SIX.values(opened.arguments(record)))
    summary = state.summary()
    assert summary.verdict == "below"
    assert summary.errors > 5
    assert summary.proved[1] > SIX.p


def test_a_window_and_a_parallel_pair_are_covered_together():
    inputs = [Input(name, stats.norm(), "increases") for name in "abcd"]
    outputs = [
        Output("gap", fails_below=-4.5, fails_above=4.5, effects={"c": "none", "d": "none"}),
        *(Output(name, fails_below=-4) for name in ("left", "right")),
    ]
    problem = Problem(inputs, outputs=outputs, cut_sets=[["gap"], ["left", "right"]])

    def simulator(a, b, c, d):
        return {"gap": a + b, "left": a / 9 + 2 * c, "right": b / 9 + 2 * d}

    result = Study(problem, seed=1).run(simulator, 120, decide=0.01, confidence=0.95)
    assert result.verdict == "below"
    assert result.proved[1] > 2 * stats.norm.sf(4.5 / 2**0.5)
    assert result.outputs["gap"].proved is result.outputs["gap"].verdict is None


def test_with_no_order_it_is_plain_monte_carlo_and_says_the_price():
    problem = Problem([Input(name, stats.norm(), "unknown") for name in "ab"])
    with pytest.raises(InputError, match=r"stop\.confidence"):
        Study(problem).run(lambda a, b: 3 - a * b, 10, decide=0.2)
    result = Study(problem, seed=1).run(lambda a, b: 3 - a * b, 150, decide=0.2, confidence=0.95)
    assert result.verdict == "below"
    assert "plain Monte Carlo" in result.warnings[0]
    assert "20 calls to prove p below 0.2" in result.warnings[0]
    assert "declared effects" not in str(result)


def test_a_level_below_the_streams_reach_is_said_to_be():
    result = Study(SIX.problem, seed=1).run(SIX.simulator, 3, decide=1e-9, confidence=0.95)
    assert "no limit on p below 2.6e-07" in result.warnings[0]


def test_a_contradiction_voids_it():
    study = Study(Problem([Input(name, stats.norm(), "increases") for name in "ab"]), seed=1)
    with pytest.raises(ContradictionError):
        study.run(lambda a, b: 3 + 2 * a - b, 60, decide=1e-9, confidence=0.95)
    assert study.result().proved is study.result().verdict is None


@pytest.mark.parametrize(
    ("confidence", "words"),
    [(95, "got 95; for 95%, write 0.95"), (0.5, "above 0.5"), (1, "below 1"), ("high", "number")],
)
def test_a_confidence_out_of_range_is_refused(confidence, words):
    with pytest.raises(InputError, match=f"confidence.*{words}"):
        Study(SIX.problem).run(SIX.simulator, 10, confidence=confidence)


def test_confidence_alone_ends_no_run():
    with pytest.raises(InputError, match="nothing would end this run"):
        Study(SIX.problem).run(SIX.simulator, confidence=0.95)


def test_every_view_leads_with_the_verdict(tmp_path):
    Study(SIX.problem, store := tmp_path / "study.db", seed=1).run(SIX.simulator, 200, **PROVE)
    sentence = (
        "the probability of failure is proved to be below 0.01 with 95% confidence; this rests "
        "only on the inputs' distributions, their declared effects and independent random samples."
    )
    assert mrm("report", store).exit_code == 0
    page = next(tmp_path.glob("*.html")).read_text().replace("&#39;", "'")
    for text in (" ".join(mrm("status", store).stdout.split()), page):
        assert (
            text.index(sentence) < text.index("Proved interval") < text.index("Guaranteed bounds")
        )
    assert "Verdict" in mrm("watch", store).stdout


def test_a_study_file_runs_it_on_workers_with_the_uniform_strategy(tmp_path):
    rules = "calls = 120\nrelative_width = 3\nconfidence = 0.99"
    study = write_study(tmp_path, text=MARGIN.replace("calls = 30", rules))
    assert mrm("run", study, "--workers", 2).exit_code == 0
    final = status(study)
    assert (final["confidence"], final["verdict"]) == (0.99, None)
    assert final["lower"] <= final["proved"][0] < final["proved"][1] <= final["upper"]
    assert "relative width" in final["reason"]
    assert len(exported(study)) == final["calls"]
