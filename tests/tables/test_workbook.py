"""Workbooks of each format give the numbers that their cells show, or name the cell at fault."""

import datetime
import re
import zipfile

import openpyxl
import pytest
import xlwt

from mrm_dist import InputError, Study
from mrm_dist.studyfile.data import read_observations
from mrm_dist.tables.column import read_column
from mrm_dist.tables.header import Column
from tests.support import MARGIN, exported, mrm, write_study

DAY = datetime.date(2021, 3, 4)
RUNS = [
    ["Runs of 2021"],
    [],
    [None, "made", "R (MPa)", "S", "value", "note"],
    [None, DAY, 4.125, 1 / 3, 3.79, "two\nlines"],
    [None, DAY, "3", 3.5, -0.5],
    [],
    ["Checked against the drawings"],
]
ROWS = [[4.125, 1 / 3, 3.79], [3, 3.5, -0.5]]
NOTES = [["R", "S", "value"], ["resistance", "load", "their difference"]]


def write_xlsx(path, sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)


def write_xls(path, sheets):
    book, dated = xlwt.Workbook(), xlwt.easyxf(num_format_str="yyyy-mm-dd")
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        for r, row in enumerate(rows):
            for c, cell in enumerate(row):
                if str(cell).startswith("#"):
                    sheet.row(r).set_cell_error(c, cell.replace("#N/A", "#N/A!"))
                elif cell is not None:
                    sheet.write(r, c, cell, *[dated] * (cell == DAY))
    book.save(path)


def ods_cell(cell):
    """As LibreOffice writes each kind."""
    if cell is None:
        return "<table:table-cell/>"
    kind = '"string"'
    if cell == DAY:
        kind = f'"date" office:date-value="{cell}"'
    elif not isinstance(cell, str):
        kind = f'"float" office:value="{cell}"'
    elif cell.startswith("#"):
        kind += ' office:string-value="" calcext:value-type="error"'
    return f"<table:table-cell office:value-type={kind}><text:p>{cell}</text:p></table:table-cell>"


def write_ods(path, sheets, row="<table:table-row>"):
    tables = "".join(
        f'<table:table table:name="{name}">'
        + "".join(f"{row}{''.join(map(ods_cell, cells))}</table:table-row>" for cells in rows)
        + "</table:table>"
        for name, rows in sheets.items()
    )
    with zipfile.ZipFile(path, "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        book.writestr("content.xml", f"<office:spreadsheet>{tables}</office:spreadsheet>")


@pytest.fixture(params=[write_xlsx, write_xls, write_ods])
def workbook(request, tmp_path):
    def workbook(**sheets):
        request.param(path := tmp_path / request.param.__name__.replace("_", "."), sheets)
        return path

    return workbook


def imported(study):
    return [[float(row[name]) for name in ("R", "S", "value")] for row in exported(study)]


def edited(path, old, new):
    with zipfile.ZipFile(path) as book:
        parts = {name: book.read(name) for name in book.namelist()}
    with zipfile.ZipFile(path, "w") as book:
        for name, content in parts.items():
            book.writestr(name, re.sub(old, new, content))
    return path


def test_runs_are_found_under_a_title_and_beside_notes(workbook, tmp_path):
    study = write_study(tmp_path)
    done = mrm("import", study, workbook(Notes=NOTES, Runs=RUNS))
    assert done.exit_code == 0, done.stderr
    assert imported(study) == ROWS


@pytest.mark.parametrize(
    ("cell", "what"),
    [("#DIV/0!", "the error #DIV/0!"), ("#N/A", "the error #N/A"), (DAY, "the date 2021-03-04")],
)
def test_an_error_or_a_date_is_named_even_as_the_last_cell(workbook, cell, what):
    path = workbook(Mast=[["Wind"], [None, "wind (m/s)"], [None, 7.5], [None, cell]])
    with pytest.raises(InputError, match=f"sheet 'Mast', cell B4, column wind: .* holds {what},"):
        read_observations(path, Column("wind"))


def test_a_sheet_must_be_chosen_where_several_have_the_columns(tmp_path):
    study, path = write_study(tmp_path), tmp_path / "runs.xlsx"
    write_xlsx(path, {"Old": RUNS[:4], "New": RUNS})
    assert "'Old', 'New' each have the columns; choose one with --sheet" in (
        mrm("import", study, path).stderr
    )
    assert "no sheet 'Last'; choose from Sheet, Old, New" in (
        mrm("import", study, path, "--sheet", "Last").stderr
    )
    assert Study.load(study).import_csv(path, sheet="old") == 1
    assert mrm("import", study, path, "--sheet", "New").exit_code == 0
    assert imported(study) == ROWS


def test_a_missing_column_lists_those_of_the_likeliest_sheet(tmp_path):
    write_xlsx(
        path := tmp_path / "runs.xlsx", {"Notes": [["R"]], "Runs": [["R", "S", "g"], ROWS[0]]}
    )
    said = mrm("import", write_study(tmp_path), path).stderr
    assert "sheet 'Runs': the header has no column value; it has g." in said


def test_an_inputs_file_and_a_solvers_table_may_be_workbooks(tmp_path):
    write_xlsx(path := tmp_path / "data.xlsx", {"A": [["R"], [1]], "B": [["R"], [4.5], [5.125]]})
    table = 'distribution = "empirical"\nfile = "data.xlsx"\nsheet = "B"'
    text = MARGIN.replace('distribution = "normal"\nmean = 5\nstd = 1', table)
    assert Study.load(write_study(tmp_path, text=text)).problem.inputs[0].distribution.mean() == (
        pytest.approx(4.8125)
    )
    assert list(read_column(path, "R", "B")) == [[4.5, 5.125]]


def test_text_with_decimal_commas_does_not_change_a_true_number(tmp_path):
    write_xlsx(path := tmp_path / "data.xlsx", {"A": [["x"], ["1.234,5"], ["2,5"], [1.234]]})
    assert read_observations(path, Column("x")) == [1234.5, 2.5, 1.234]


def test_a_formula_gives_its_stored_value_and_must_have_one(tmp_path):
    write_xlsx(path := tmp_path / "data.xlsx", {"A": [["x"], [1.5], ["=2*A2"]]})
    with pytest.raises(InputError, match=r"cell A3, column x: .* a formula with no stored value"):
        read_observations(path, Column("x"))
    assert read_observations(edited(path, rb"<v ?/>|<v></v>", b"<v>3</v>"), Column("x")) == [1.5, 3]


def test_a_workbook_that_unpacks_past_the_limit_is_refused(tmp_path):
    with (
        zipfile.ZipFile(path := tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED, True, 1) as book,
        book.open("xl/worksheets/sheet1.xml", "w") as part,
    ):
        part.writelines([bytes(1_000_000)] * 251)
    with pytest.raises(InputError, match="unpacks to 251 MB, and the limit is 250 MB"):
        read_observations(path, Column("x"))


@pytest.mark.parametrize("corner", [b"Z500000", b"XFD1048576"])
def test_a_few_cells_that_span_a_vast_sheet_are_refused(tmp_path, corner):
    write_xlsx(path := tmp_path / "data.xlsx", {"A": [["x"], [1.5]]})
    with pytest.raises(InputError, match="which is the limit"):
        read_observations(edited(path, b'r="A2"', b'r="%s"' % corner), Column("x"))
