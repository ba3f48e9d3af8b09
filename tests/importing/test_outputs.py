"""Several outputs go in by `tell` and `import`, and come out by `export`."""

import math

import pytest
from scipy import stats

from mrm_dist import Input, InputError, Output, Problem, Study
from tests.support import exported, mrm

ODD = ["=σ.max", "kind", " R, (t)\x1b"]  # as a formula, as an export's own column, and worse


def study_in(path, names=("R", "a", "b")):
    inputs = [Input(names[0], stats.norm(5), "increases"), Input("S", stats.norm(2), "decreases")]
    outputs = [Output(names[1], fails_below=0), Output(names[2], fails_below=1)]
    return Study(Problem(inputs, outputs=outputs), path, seed=1, scouts=False)


def test_a_row_may_lack_some_outputs(tmp_path):
    study = study_in(tmp_path / "study.db")
    (runs := tmp_path / "runs.csv").write_text("R,S,a,b\n5,2,3,4\n3,4,-1,\n6,1,NA,6\n2,5,nan,-2\n")
    assert [study.import_csv(runs), study.import_csv(runs)] == [4, 0]
    assert [
        [row[key] for key in ("a", "b", "outcome")] for row in exported(tmp_path / "study.db")
    ] == [
        ["3.0", "4.0", "safe"],
        ["-1.0", "", "failure"],
        ["", "6.0", "unknown"],
        ["", "-2.0", "failure"],
    ]
    outputs = study.result().outputs
    assert outputs["a"].lower == pytest.approx(stats.norm.cdf(-2) ** 2)
    assert outputs["b"].lower == pytest.approx(stats.norm.cdf(-3) ** 2)
    runs.write_text("R,S,a,b\n5,2,,\n")
    with pytest.raises(InputError, match="row 2, column a: the cell is empty"):
        study.import_csv(runs)


def test_what_is_told_is_exported_and_imports_again_whatever_the_names(tmp_path):
    first = study_in(tmp_path / "first.db", ODD)
    for call in range(4):
        point = first.ask()
        margin = point.values[ODD[0]] - point.values["S"]
        first.tell(point, {ODD[1]: margin, ODD[2]: margin + 1 if call else math.nan, "more": "x"})
    assert (first.result().calls, first.result().errors) == (4, 1)
    text = mrm("export", tmp_path / "first.db").stdout
    assert text.startswith('id,\'=σ.max,S,kind," R, (t)\\x1b",outcome,kind_,')
    (tmp_path / "runs.csv").write_text(text)
    second = study_in(tmp_path / "second.db", ODD)
    assert second.import_csv(tmp_path / "runs.csv") == 4
    ours, theirs = (study.result().outputs["kind"] for study in (first, second))
    assert (ours.lower, ours.upper) == pytest.approx((theirs.lower, theirs.upper))


@pytest.mark.parametrize(
    ("told", "message"),
    [
        (3.0, "must be a mapping with a, b"),
        ({"a": 1, "b": "x"}, "b of point . must be a number"),
        ({"a": 1, "B": 2}, "needs 'b', and was told B"),
    ],
)
def test_a_slip_in_what_is_told_costs_no_call(told, message):
    study = study_in(None)
    with pytest.raises(InputError, match=message):
        study.tell(study.ask(), told)
    assert study.result().calls == 0
