import tracemalloc

import pytest

from mrm_dist.simulator.output import BLOCK_BYTES, Output, complaint
from mrm_dist.simulator.program import STDERR, STDOUT, RunError


@pytest.fixture
def read(folder, write):
    def read(text, pattern=None):
        write(STDOUT, text if isinstance(text, bytes) else text.encode())
        return Output.checked(None, pattern).read(folder)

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
        assert Output.checked(None, r"g = (\S+)").read(folder) == 7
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
