"""Tables as programs write them give the right rows, and a doubtful one is refused."""

import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mrm_dist import InputError, Study
from mrm_dist.tables.header import Column
from mrm_dist.tables.sheet import read_sheet
from tests.support import MARGIN, exported, mrm, write_study

ROWS = [[4.25, 3.5, 0.75], [3.125, 3.375, -0.25]]
NAMES = ["R", "S", "value"]


def read(folder, text, **headings):
    (path := folder / "runs.txt").write_text(text)
    sheet = read_sheet(path, [Column(name, headings.get(name)) for name in NAMES])
    notation = sheet.notation(NAMES)
    return [[sheet.number(n, row, notation) for n in NAMES] for row in range(len(sheet.rows))]


def savetxt(**options):
    np.savetxt(text := io.StringIO(), [[*row, 1] for row in ROWS], **options)
    return text.getvalue()


def table(header, row):
    return "\n".join([header, *(row.format(*cells, n=n) for n, cells in enumerate(ROWS, 1)), ""])


WRITTEN = {
    "numpy": savetxt(header="R S value converged"),
    "numpy, % mark": savetxt(header="R S value converged", comments="% "),
    "numpy, close mark": savetxt(header="R S value converged", comments="#"),
    "numpy, commas": savetxt(header="R,S,value,converged", delimiter=","),
    "numpy, tabs": savetxt(header="R\tS\tvalue\tconverged", delimiter="\t"),
    "numpy, commas in the header": savetxt(header="R, S, value, converged"),
    "numpy, commas in the rows": savetxt(header="R S value converged", delimiter=","),
    "numpy, both": savetxt(header="R S value converged", delimiter=", "),
    "numpy, comments": savetxt(
        header="The value is R minus S in MPa\nR S value converged\nvalue is R - S",
        footer="1 2 3 4",
    ),
    "gnuplot": table("#\tR\tS\tvalue\tconverged", "{}\t{}\t{}\t1"),
    "numbered": table("#,R,S,value", "#{n},{},{},{}"),
    "numbered, tabs": table("#\tR\tS\tvalue", "{n}\t{}\t{}\t{}"),
    "dakota": table(
        "%eval_id interface   R   S   value obj_fn con_1 ", "{n}  NO_ID {}  {}  {}  1  2 "
    ),
    "pandas": table(",R,S,value", "{n},{},{},{}"),
    "R write.csv": table('"","R","S","value"', '"{n}",{},{},{}'),
    "R write.csv2": table('"";"R";"S";"value"', '"{n}";{};{};{}').replace(".", ","),
    "R write.table": table('"R" "S" "value" "note"', '"{n}" {} {} {} "a \\"b\\" c"'),
    "R write.table, tabs": table('"R"\t"S"\t"value"', '"{n}"\t{}\t{}\t{}'),
    "units": table("R (MPa) S [kN m] value ok", "{} {} {} 1"),
    "two words, aligned": table("run no   R   S   value   ok", "{n} {} {} {} 1"),
    "two words, quoted": table('"run no" R S value ok', "{n} {} {} {} 1"),
    "tabs and spaces": table("R S\tvalue", "{}\t{} {}"),
    "markdown": table("| R | S | value |\n|---|---|---|", "| {} | {} | {} |"),
    "totals": table("no,R,S,value", "{n},{},{},{}") + "Total,7.375,6.875,0.5\n",
    "a minus behind": table("R,S,value", "{},{},{}").replace("-0.25", "0.25-"),
    "a row commented out": table("R,S,value", "{},{},{}\n# 9,9,9"),
}
DOUBTFUL = {
    "two words": table("run no R S value ok", "{n} {} {} {} 1"),
    "a heading too few": table("R S value", "{n} {} {} {}"),
    "a mark, or a heading": table("# R S value", "{n} {} {} {}"),
    "an unknown mark": table("$ R S value ok", "{} {} {} 1"),
    "a comma in a heading": table("time, s,R,S,value,ok", "{n},{},{},{},1"),
    "tabs for looks": table("R\t\tS\tvalue\tok", "{}\t{}\t{}\t1"),
    "a cell lost": table("R,S,value,ok", "{},{},{},1") + "5,3,1\n",
    "a blank cell": table("R S value ok", "{} {} {} 1") + "5    3 1\n",
    "two words on each side": table("run no R S value ok time", "{n} {} {} {} 1 12 s"),
    "the other way round": table("name R S value wall time", "case {n} {} {} {} 12"),
    "row numbers and two words": table("# R S value wall time", "{n} {} {} {} 12"),
    "two headers": table("# R S value\n# S R value", "{} {} {}"),
    "no header": savetxt(),
}


@pytest.mark.parametrize("kind", WRITTEN)
def test_a_programs_table_gives_the_right_rows(kind, tmp_path):
    assert read(tmp_path, WRITTEN[kind]) == ROWS


@pytest.mark.parametrize("kind", DOUBTFUL)
def test_a_table_that_could_be_shifted_is_refused(kind, tmp_path):
    with pytest.raises(InputError, match=r"head(er|ing)"):
        read(tmp_path, DOUBTFUL[kind])


@settings(derandomize=True, database=None, max_examples=150)
@given(
    order=st.permutations([*NAMES, "a", "b", "c"]),
    extras=st.lists(
        st.tuples(
            st.sampled_from(["n", "run no", "t (s)", "x, y"]),
            st.sampled_from(["7", "ok", "case 7", "7 s"]),
        ),
        min_size=3,
        max_size=3,
    ),
    mark=st.sampled_from(["", "#", "# ", "%", "// "]),
    delimiter=st.sampled_from([",", ";", "\t", " ", "   "]),
)
def test_no_layout_is_misread(order, extras, mark, delimiter, tmp_path_factory):
    columns = dict(zip("abc", extras, strict=True))
    columns |= {name: (name, f"{{{place}}}") for place, name in enumerate(NAMES)}
    header, row = (delimiter.join(columns[name][part] for name in order) for part in (0, 1))
    try:
        found = read(tmp_path_factory.getbasetemp(), table(mark + header, row))
    except InputError:
        plain = all(h in ("n", "t (s)") and cell == "7" for h, cell in extras)
        assert not plain
    else:
        assert found == ROWS


@pytest.mark.parametrize(
    ("text", "headings"),
    [
        (savetxt(), {"R": "#1", "S": "#2", "value": "#3"}),
        (savetxt(delimiter=","), {"R": "#1", "S": "#2", "value": "#3"}),
        (DOUBTFUL["two words"], {"R": "#2", "S": "#3", "value": "#4"}),
        (table(",0,1,2", "{n},{},{},{}"), {"R": "0", "S": "1", "value": "2"}),
        (table("Yield stress S g", "{} {} {}"), {"R": "Yield stress", "value": "g"}),
        (table("S,R,value", "{},{},{}"), {"R": "S", "S": "R"}),
    ],
)
def test_columns_can_be_named_or_numbered(text, headings, tmp_path):
    assert read(tmp_path, text, **headings) == ROWS


def test_a_row_of_numbers_is_no_header(tmp_path):
    with pytest.raises(InputError, match="no header row"):
        read(tmp_path, "2 1 3\n5 2 3\n", R="1", S="2", value="3")


@pytest.fixture
def files(tmp_path):
    text = table("Resistance (MPa),S (kN),g=R-S", "{},{},{}")
    (tmp_path / "runs.csv").write_text(text)
    return write_study(tmp_path), tmp_path / "runs.csv"


def test_the_command_and_python_take_headings(files):
    done = mrm("import", *files, "--column", "R=Resistance", "--column", "value=g=R-S")
    assert done.exit_code == 0, done.stderr
    assert [[float(row[name]) for name in NAMES] for row in exported(files[0])] == ROWS
    columns = {"R": "Resistance (MPa)", "value": "g=R-S"}
    assert Study.load(files[0]).import_csv(files[1], columns=columns) == 0


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ([], "no column R; it has Resistance (MPa), g=R-S. Pass --column 'R=HEADING'"),
        (["T=Resistance"], "--column T=Resistance: 'T' is no input, output or constant"),
        (["R=Strength"], "--column R=Strength: the header has no column Strength"),
        (["R"], "--column needs NAME=HEADER"),
        (["R="], "--column R=: give a heading"),
        (["R=a", "R=b"], "--column gives R twice"),
        (["R=S", "value=g=R-S"], "R and S would both be read from the column 'S (kN)'"),
    ],
)
def test_a_column_that_names_nothing_is_refused(columns, message, files):
    done = mrm("import", *files, *(f"--column={column}" for column in columns))
    assert (done.exit_code, message in done.stderr) == (2, True), done.stderr
    assert not files[0].with_suffix(".db").exists()


def test_a_heading_in_another_unit_is_refused_until_it_is_named(files):
    files[0].write_text(MARGIN.replace("mean = 2", 'mean = 2\nunit = "N"'))
    others = "--column=R=Resistance", "--column=value=g=R-S"
    assert "S is in kN, but the study has it in N" in mrm("import", *files, *others).stderr
    assert mrm("import", *files, *others, "--column=S=S (kN)").exit_code == 0


def test_a_cell_may_repeat_its_columns_unit_and_no_other(tmp_path):
    text = table("R (kN),S [kN],value", "{} kN,{}kN,{}")
    assert read(tmp_path, text) == ROWS
    with pytest.raises(InputError, match=r"row 2, column R: '4\.25 MN' is not a number"):
        read(tmp_path, text.replace(" kN", " MN"))
    with pytest.raises(InputError, match=r"'4\.25 kN' is not a number"):
        read(tmp_path, text.replace("(kN)", "(N)"))
