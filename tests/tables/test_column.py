"""A column of a solver's table is read whole, or not at all."""

import itertools
import tracemalloc

import numpy as np
import pytest

from mrm_dist.errors import InputError
from mrm_dist.tables import column

VALUES = [0.25, -1.5, 0.75]
PAGED = """Circuit: 3 nodes

Index   t     drift
-------------------
0\t0.0\t0.25\t
1\t0.1\t-1.5\t
\f
Index   t     drift
-------------------
2\t0.2\t0.75\t

Total analysis time (seconds) = 0.001
Stack = 0 bytes.
"""


@pytest.fixture
def read(tmp_path):
    def read(text, heading="drift"):
        (path := tmp_path / "table").write_bytes(text if isinstance(text, bytes) else text.encode())
        return list(itertools.chain(*column.read_column(path, heading)))

    return read


@pytest.mark.parametrize(
    "text",
    [
        "t,drift (m)\n0,0.25\n1,-1.5\n2,0.75\n",
        "t,drift\n0,0.25\n1,-1.5\n2,0.75",
        "Run 7\r\n\r\nt;drift\r\ns;m\r\n0;0,25\r\n1;-1,5\r\n2;0,75\r\n".encode("utf-16"),
        "# t drift\n0 2.5D-01\n1 -1.5D+00\n2 7.5D-01\n# done\n",
        'drift,note\n0.25,"a\nb"\n-1.5\n0.75,ok\n',
        PAGED,
    ],
)
def test_tables_as_solvers_write_them(read, text):
    assert read(text) == VALUES


def test_a_column_may_be_counted(read):
    assert read("0 0.25\n1 -1.5\n2 0.75\n", "#2") == VALUES


@pytest.mark.parametrize("row", ["9,nan", "9,-NaN", "9,", "9", "9,*****", "9,1.5,2.5", "diverged"])
@pytest.mark.parametrize("position", [1, 500, 1500, 2000])
def test_a_bad_row_is_an_error_wherever_it_stands(read, monkeypatch, row, position):
    monkeypatch.setattr(column, "BLOCK_CHARACTERS", 3000)
    lines = ["t,drift", *["1,0.5"] * 2000]
    lines[position] = row
    with pytest.raises(InputError, match=rf"row {position + 1}\b"):
        read("\n".join([*lines, ""]))


@pytest.mark.parametrize("form", ["{:.4f},{:.4f}", "{:.3e} {:.3e}", "{:.0f};{:.0f}"])
@pytest.mark.parametrize("heading", ["a", "b"])
def test_a_last_row_is_an_error_wherever_it_is_cut(read, form, heading):
    lines = ["a,b", *(form.format(value, value) for value in (125, 250, 875))]
    text = "\n".join(lines).replace(",", form.partition("}")[2][0])
    assert read(text, heading) == [125, 250, 875]
    for lost in range(1, len(lines[-1])):
        with pytest.raises(InputError, match="row 4"):
            read(text[:-lost], heading)


def test_words_end_a_table_only_if_no_row_follows(read):
    with pytest.raises(InputError, match="row 12 interrupts the table"):
        read(f"{PAGED}3 0.3 9.5\n")


@pytest.mark.parametrize("heading", ["sway", "drif", "dirft"])
def test_a_missing_column_lists_those_that_exist(read, heading):
    with pytest.raises(InputError, match=r"t,drift \(m\),shear"):
        read("Run 7\nt,drift (m),shear\n0,1,2\n", heading)


@pytest.mark.parametrize("delimiter", [",", ";", "\t", "  "])
def test_bulk_reading_agrees_with_what_was_written(read, monkeypatch, delimiter):
    monkeypatch.setattr(column, "BLOCK_CHARACTERS", 20_000)
    table = np.random.default_rng(1).standard_cauchy((3000, 3)).tolist()
    lines = [delimiter.join(map(str, row)) for row in [["t", "drift", "shear"], *table]]
    lines[1500] += "\n\n# restarted"
    assert read("\n".join([*lines, ""])) == [row[1] for row in table]


def test_memory_does_not_grow_with_the_table(tmp_path, monkeypatch):
    monkeypatch.setattr(column, "BLOCK_CHARACTERS", 20_000)
    (path := tmp_path / "table").write_text("t,drift\n" + "0.123456789,0.123456789\n" * 250_000)
    tracemalloc.start()
    count = sum(map(len, column.read_column(path, "drift")))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (count, peak < path.stat().st_size / 2) == (250_000, True)
