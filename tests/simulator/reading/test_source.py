import contextlib
import tracemalloc

import psutil
import pytest

from mrm_dist.simulator import Signs, Source
from mrm_dist.simulator.execution import STDERR, STDOUT, RunError
from mrm_dist.simulator.processes.clock import Clock
from mrm_dist.simulator.processes.sandbox import Sandbox
from mrm_dist.simulator.program import Attempt
from mrm_dist.simulator.reading import searcher
from mrm_dist.simulator.reading.excerpts import complaint
from mrm_dist.simulator.reading.searcher import BLOCK_BYTES

X = {"x": 2.5}
ENDLESS = r"^(?:a+)+(\d)"
LETTERS = "a" * 80


@pytest.fixture(scope="module")
def sandbox():
    with contextlib.closing(Sandbox()) as sandbox:
        yield sandbox


@pytest.fixture
def read(folder, write, sandbox):
    def read(text, pattern=None, remarks=None):
        write(STDOUT, text if isinstance(text, bytes) else text.encode())
        attempt = Attempt({}, folder, sandbox, Clock(None, lambda: False), remarks)
        return Source.checked(None, pattern).read(attempt)

    return read


@pytest.mark.parametrize(
    ("text", "pattern", "value"),
    [
        ("\n  1.5D-03\n", None, 1.5e-3),
        ("g = 1\ng = 2\ndone\n", r"g = (\S+)", 2),
        (b"20\xb0C\r\ng = 3\r\nend\r\n", r"^g = (\S+)$", 3),
        ("stress\n\n  7  4.5\n", r"stress\s+7\s+(\S+)", 4.5),
        ("The answer is 42.", r"is (\d+)", 42),
        ("Result.....42", r"\.+(\d+)", 42),
        (" 1.00000E+00-2.00000E+00", r"^(.{12})", 1),
        (" 1.00000E+00-2.00000E+00", r"^.{12}(.{12})", -2),
    ],
)
def test_the_value_is_the_last_match_or_the_whole_text(read, text, pattern, value):
    assert read(text, pattern) == value


@pytest.mark.parametrize(
    ("text", "pattern", "quoted"),
    [
        ("g = 1\ng = ********", r"g = (\S+)", "'********' is not a number"),
        ("g = NaN", r"g = (\S+)", "'NaN' is not a number"),
        ("step 1\ndiverged", r"g = (\S+)", "ends with 'diverged'"),
        ("", r"g = (\S+)", "is empty"),
        ("g = 1.5", None, "'g = 1.5' is more than one number"),
        ("g = 1.5D-03", r"g = ([\d.]+)", "only '1.5' of '1.5D-03'"),
        ("g = 3.14-114", r"g = ([\d.]+)", "only '3.14' of '3.14-114'"),
        ("g = -1.5", r"([\d.]+)$", "only '1.5' of '-1.5'"),
        ("g = 12.75", r"g.*(\d+)", "only '5' of '12.75'"),
    ],
)
def test_output_that_is_not_a_whole_number_is_an_error_that_quotes_it(read, text, pattern, quoted):
    with pytest.raises(RunError) as error:
        read(text, pattern)
    assert quoted in str(error.value)


def test_a_match_is_whole_wherever_a_block_ends(read):
    line = "g = \N{MINUS SIGN}1.25e3\r\n".encode()
    for cut in range(len(line) + 1):
        text = b"g = 9\n" + line + b"." * (BLOCK_BYTES - cut)
        assert read(text, r"g = (\S+)$") == -1250


def test_a_long_output_is_searched_in_little_memory(folder):
    with (folder / STDOUT).open("wb") as file:
        file.write(b"g = 7\n")
        file.truncate(200 * BLOCK_BYTES)
    tracemalloc.start()
    try:
        assert searcher.search(r"g = (\S+)", folder / STDOUT, 1, False)[2] == "7"
        assert tracemalloc.get_traced_memory()[1] < 10 * BLOCK_BYTES
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("stdout", "stderr", "line"),
    [
        ("error: 1.5e-06\n*ERROR no mesh\n*ERROR stopping\nbye", "a warning", "*ERROR no mesh"),
        ("", "  raise ValueError(text)\nValueError: negative", "ValueError: negative"),
        ("", "Fortran runtime error: End of file\n#0 0x7f", "Fortran runtime error: End of file"),
        ("step 9", "no licence\n", "no licence"),
        ("step 9\ndiverged\n", "", "diverged"),
    ],
)
def test_the_complaint_is_the_first_error_or_else_the_last_line(
    folder, write, stdout, stderr, line
):
    write(STDOUT, stdout)
    write(STDERR, stderr)
    assert complaint(folder, or_last_line=True) == line


def test_remarks_show_the_line_that_counts_and_how_many_matched(read):
    remarks = []
    read("g = 1\n" + "." * 2 * BLOCK_BYTES + "\ng = 2\nlog g = 3 mm\nend", r"g = (\S+)", remarks)
    assert remarks == [
        "simulator.output.pattern matches the output 3 times, and the last counts:",
        "  | log g = 3 mm",
    ]


def test_remarks_show_the_nearest_lines_with_a_number_when_none_matches(read, write):
    write(STDERR, "Max stres = 9")
    text = "".join(f"step {n} of 9\n" for n in range(9)) + "max stress\nMax. Stress: 35\nt = 4\n"
    remarks = []
    with pytest.raises(RunError):
        read(text, r"^max_stress\s*=\s*(\S+)", remarks)
    assert remarks[1:3] == ["  | Max. Stress: 35", f"  | Max stres = 9   (in {STDERR})"]
    assert remarks[3:] == ["  | step 8 of 9"]


def test_outputs_that_can_be_read_are_kept_beside_one_that_cannot(start, shell):
    sources = [
        Source.checked(None, r"a = (\S+)", "a"),
        Source.checked("lost", None, "b"),
        Source.checked(None, r"c = (\S+)", "c"),
        Source.checked("d.txt", None, "d"),
    ]
    execution = start(shell("echo a = $1 c = NaN; echo 4 > d.txt", sources=sources)).run(X, "1")
    assert execution.values == {"a": 2.5, "d": 4}
    assert execution.error == (
        "b: the program wrote no lost; c: in the output, 'NaN' is not a number"
    )


def test_an_endless_pattern_times_out_and_costs_only_its_own_output(start, shell):
    sources = [Source.checked(None, ENDLESS, "a"), Source.checked(None, r"b = (\S+)", "b")]
    program = shell(f"echo {LETTERS}; echo b = $1", sources=sources)
    execution = start(program, timeout=0.7).run(X, "1")
    assert execution.values == {"b": 2.5}
    assert "outputs.a.pattern timed out after 0.7 s" in execution.error


def searchers():
    found = []
    for process in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.Error):
            found += [process] * any(word.endswith("searcher.py") for word in process.cmdline())
    return set(found)


def test_an_endless_pattern_ends_with_its_call(start, shell):
    others = searchers()
    runner = start(shell(f"echo {LETTERS}", signs=Signs.checked(ENDLESS, None)))

    def is_spinning():
        return any(process.cpu_times().user > 0.2 for process in searchers() - others)

    assert runner.run(X, "1", cancelled=is_spinning).cancelled
    assert searchers() == others


def test_a_searcher_killed_while_idle_costs_no_error(start, shell, wait_until, is_gone):
    others = searchers()
    runner = start(shell("echo $1", pattern=r"(\S+)"))
    runner.run(X, "1")
    [process] = searchers() - others
    process.kill()
    wait_until(lambda: is_gone(process.pid))
    assert runner.run(X, "2").value == 2.5
