import numpy as np
import pytest

from mrm_dist import ContradictionError, InputError, Study
from mrm_dist.tables import sheet
from tests.support import MARGIN, MARGIN_P, exported, mrm, status, write_study

ROWS = [[4.25, 3.5, 0.75], [3.125, 3.375, -0.25], [1234.5, 0.00125, 1234.49875]]
CLEAN = "R,S,value\n4.25,3.5,0.75\n3.125,3.375,-0.25\n1234.5,0.00125,1234.49875\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def import_text(folder, text, *flags, study_text=MARGIN):
    (folder / "runs.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    return mrm("import", write_study(folder, text=study_text), folder / "runs.csv", *flags)


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        EUROPEAN,
        EUROPEAN.replace("1234,", "1.234,"),
        EUROPEAN.replace("1234,", "1\u202f234,"),
        EUROPEAN.replace(";", "\t").encode("utf-16"),
        f"sep=;\nDébit, été 2026;;\n;;\n{EUROPEAN};;\n".encode("cp1252"),
        '"' + EUROPEAN.replace(";", '","').replace("\n", '"\n"')[:-1],
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "   "),
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.replace("\n", "\n\n"),
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace("R,S,value", " r , s,VALUE "),
        CLEAN.replace("\n", ',"a note,\nin two lines"\n'),
        CLEAN.replace("0.00125", "1.25D-03").replace("4.25", ".425E+01"),
        CLEAN.replace("1234.5", '"1,234.5"'),
        CLEAN.replace("R,S,value", "R (MPa),S [kN/(m s)],Value（-）"),
        CLEAN.replace("value\n", "value\nMPa,[kN],-\n"),
        CLEAN.replace("value", "value,note").replace("0.75", "0.75,checked"),
        CLEAN.replace("value", "value,note"),
        f"```csv\n{CLEAN}```\n".replace("4.25", "４.２５"),
    ],
)
def test_a_file_as_spreadsheets_save_it_reads_as_the_clean_one(text, tmp_path):
    done = import_text(tmp_path, text)
    assert done.exit_code == 0, done.stderr
    rows = exported(tmp_path / "study.toml")
    assert [[float(row[key]) for key in ("R", "S", "value")] for row in rows] == ROWS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("R;S;value\n4,250;3;1\n", "row 2, column R: '4,250' is ambiguous"),
        (f'{CLEAN}"1,234",1,1233\n', "row 5, column R: '1,234' is ambiguous"),
        (f"{EUROPEAN}5;2.5;2,5\n", "row 5, column S: '2.5' is ambiguous"),
        (f"{CLEAN}5,7.5,(2.5)\n", "a negative number or a doubtful one; write -2.5 or 2.5"),
        (f"{CLEAN}5,2,5,2,5\n", "row 5 has 5 cells"),
        (f"{CLEAN}5,2,NaN\n", "row 5, column value: 'NaN' is not a number"),
        (f"{CLEAN}5,,3\n", "row 5, column S: the cell is empty"),
        (f"{CLEAN}5,2\n", "row 5, column value: the cell is empty"),
        (f"{CLEAN}5 kN,2,3\n", "row 5, column R: '5 kN' is not a number"),
        (f"{CLEAN}-1,2,-3\n", "row 5, column R: -1 is outside the support"),
        (CLEAN.replace("value", "valeu"), "no column value; did you mean 'valeu'?"),
        (CLEAN.replace("value", "value,R"), "more than one column that could be R"),
        ('R,S,value,note\n5,2,3,"cut\n6,2,4,x\n', "never closed"),
        ("R,S,value,k\n5,2,3,7\n", "column k: this run had '7', but the study's constant is 2"),
        ("", "is empty"),
        (" \n\n", "is empty"),
        ("4,3,1\n", "has no header row"),
        (b"PK\x03\x04", "is a workbook"),
    ],
)
def test_a_bad_file_is_refused_by_row_and_column_and_nothing_is_stored(text, message, tmp_path):
    study = MARGIN.replace("mean = 5", "mean = 5\ntruncate = [0, inf]") + "[constants]\nk = 2"
    done = import_text(tmp_path, text, study_text=study)
    assert (done.exit_code, message in done.stderr) == (2, True), done.stderr
    assert "runs.csv" in done.stderr
    assert not (tmp_path / "study.db").exists()


def test_rows_outside_the_support_can_be_left_out(tmp_path):
    study = MARGIN.replace("mean = 5", "mean = 5\ntruncate = [0, 100]")
    done = import_text(tmp_path, CLEAN, "--skip-outside", study_text=study)
    assert "Imported 2 rows.\nLeft out 1 row outside" in done.stdout


def test_a_file_over_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(sheet, "MOST_ROWS", 2)
    assert "has over 2 rows" in import_text(tmp_path, CLEAN).stderr


@pytest.mark.parametrize(("strategy", "calls"), [("uniform", 60), ("guided", 20)])
def test_imports_tighten_the_bounds_once_and_cost_no_budget(strategy, calls, tmp_path):
    points = np.random.default_rng(1).normal([4, 3], 1, (500, 2)).tolist()
    text = "R,S,value\n" + "".join(f"{r},{s},{r - s}\n" for r, s in points)
    study_text, study = MARGIN.replace("uniform", strategy), tmp_path / "study.toml"
    assert "Imported 500 rows" in import_text(tmp_path, text, study_text=study_text).stdout
    before = status(study)
    assert (before["calls"], before["estimate"]) == (0, None)
    assert MARGIN_P / 2 < before["lower"] <= MARGIN_P <= before["upper"] < 2 * MARGIN_P
    assert Study.load(study).import_csv(tmp_path / "runs.csv") == 0
    assert status(study) == before
    result = Study.load(study).run(lambda R, S: R - S, calls)
    assert result.calls == calls
    assert before["lower"] < result.lower <= MARGIN_P <= result.upper < before["upper"]
    assert result.estimate == pytest.approx(MARGIN_P, rel=0.1)


def test_rows_that_contradict_the_study_leave_it_as_it_was(tmp_path):
    study = Study.load(write_study(tmp_path))
    before = study.run(lambda R, S: R - S)
    (tmp_path / "runs.csv").write_text("R,S,value\n4,3,1\n9,0,-1\n")
    with pytest.raises(ContradictionError, match=r"(?s)row 3.*Nothing was imported"):
        study.import_csv(tmp_path / "runs.csv")
    assert study.result() == Study.load(tmp_path / "study.toml").result() == before
    with pytest.raises(InputError, match="cannot be read"):
        study.import_csv(tmp_path / "missing.csv")


def test_an_export_carries_over_to_other_assumptions(tmp_path):
    def g(R, S):
        return R - S if int(R * 1000) % 7 else float("nan")

    first = Study.load(write_study(tmp_path))
    assert first.run(g, 60).errors
    expected = first.whatif({"R.mean": 5.2}, threshold=0.1)
    (other := tmp_path / "other").mkdir()
    text = MARGIN.replace("mean = 5", "mean = 5.2") + "[failure]\nthreshold = 0.1"
    done = import_text(other, mrm("export", tmp_path / "study.toml").stdout, study_text=text)
    assert "with no value" in done.stdout
    found = status(other / "study.toml")
    assert [found["lower"], found["upper"]] == pytest.approx([expected.lower, expected.upper])


def test_exported_text_is_no_formula_and_still_imports(tmp_path):
    text = MARGIN.replace("inputs.R", 'inputs."=R"')
    assert import_text(tmp_path, CLEAN.replace("R", "=R"), study_text=text).exit_code == 0
    export = mrm("export", tmp_path / "study.toml").stdout
    assert export.startswith("id,'=R,S,value")
    assert "3 rows that the study had" in import_text(tmp_path, export, study_text=text).stdout
