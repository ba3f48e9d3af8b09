import contextlib
import re

import pytest

from mrm_dist import InputError
from mrm_dist.simulator import Runner, Simulator
from mrm_dist.studyfile.file import read_study_file
from tests.support import MARGIN, write_study

COMMAND = 'command = ["echo", "{{R}}", "{{S}}"]\n'
PYTHON = 'python = "sim.py:g"\n'
OUTPUTS = "[outputs.a]\nfails_above = 1\n{}\n[outputs.b]\nfails_below = 1\n{}"


def read(folder, simulator):
    return read_study_file(write_study(folder, text=MARGIN.replace(PYTHON, simulator)))


def test_every_key_of_a_command_reaches_its_program(tmp_path):
    (tmp_path / "deck.template").write_text("echo a = %R%; echo %S% > b; echo %note%; exit 1")
    simulator = """
        command = ["sh", "deck.sh"]
        templates = { "deck.sh" = "deck.template" }
        delimiters = ["%", "%"]
        exit_codes = 1
        error_pattern = 'oops'
        success_pattern = 'done|oops'
        [constants]
        note = "done"
    """
    program = read(
        tmp_path, simulator + OUTPUTS.format("pattern = 'a = (.*)'", "file = 'b'")
    ).program()
    with contextlib.closing(Runner(Simulator(program, keep="none"))) as runner:
        found = [
            runner.run({"R": 5, "S": 2, "note": note}, "1").values for note in ("done", "oops", "")
        ]
    assert found == [{"a": 5, "b": 2}, {}, {}]


@pytest.mark.parametrize(("written", "seconds"), [('"30s"', 30), ("5", 5), ("0", 0), ('"0s"', 0)])
def test_a_retry_delay_is_a_duration_or_zero(tmp_path, written, seconds):
    assert (
        read(tmp_path, f"{PYTHON}retry_delay = {written}").tables.simulator.retry_delay == seconds
    )


@pytest.mark.parametrize(
    ("simulator", "message"),
    [
        (COMMAND + "error_pattern = '('", "simulator.error_pattern: '(' is not a regular"),
        (PYTHON + "success_pattern = '*'", "simulator.success_pattern: '*' is not a regular"),
        (COMMAND + "error_pattern = 'bad|'", "simulator.error_pattern: 'bad|' matches even where"),
        (COMMAND + "exit_codes = []", "simulator.exit_codes must list the statuses"),
        (COMMAND + "exit_codes = [0, -11]", "simulator.exit_codes must list the statuses"),
        (COMMAND + "delimiters = '{}'", "simulator.delimiters must be the opening and the closing"),
        (COMMAND + "delimiters = ['', '}']", "simulator.delimiters must be the opening"),
        (COMMAND + "templates = { deck.inp = 'x' }", "with both names in quotes"),
        (COMMAND + "tasks = 0", "simulator.tasks must be positive"),
        (COMMAND + "retry_delay = -1", "simulator.retry_delay must be a duration"),
        (PYTHON + "exit_codes = [1]", "has exit_codes, which goes with command"),
        (PYTHON + OUTPUTS.format("", "file = 'b'"), "outputs.b has file, which goes with command"),
        (COMMAND + OUTPUTS.format("file = 'a'", ""), "outputs.b needs a pattern, a column"),
        (COMMAND + OUTPUTS.format("file = 'a'", "pattern = '('"), "outputs.b.pattern: '(' is not"),
        (
            COMMAND + OUTPUTS.format("file = '/a'", "file = 'b'"),
            "outputs.a.file: '/a' is not inside",
        ),
    ],
)
def test_a_bad_key_is_refused_by_name(tmp_path, simulator, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(tmp_path, simulator).program()
