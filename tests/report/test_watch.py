"""`mrm watch` in a real terminal, during a real run."""

import contextlib
import os
import pty
import re
import select
import socket
import termios

import pyte
import pytest

from tests.support import start_mrm, wait_for, write_study

# One call fails with hostile text. From the 20th on, calls wait for the file `go`.
SIMULATOR = """
count = len((HERE / 'calls.log').read_text().splitlines())
if count == 12:
    raise ValueError('[bold]<b>mesh\\x1b[2J')
while count >= 20 and not (HERE / 'go').exists():
    time.sleep(0.02)
return R - S
"""


class Terminal:
    def __init__(self, study, **environment):
        self.screen, self.raw = pyte.Screen(80, 24), b""
        self._stream = pyte.ByteStream(self.screen)
        self.master, self.slave = pty.openpty()
        self.resize(80, 24)
        ends = dict.fromkeys(["stdin", "stdout", "stderr"], self.slave)
        plain = {name: value for name, value in os.environ.items() if "COLOR" not in name}
        environment = plain | {"TERM": "xterm-256color", "PYTHONUTF8": "1", **environment}
        self.process = start_mrm("watch", study, "--every", "0.1s", env=environment, **ends)

    def resize(self, columns, lines):
        self.screen.resize(lines, columns)
        termios.tcsetwinsize(self.master, (lines, columns))

    def text(self):
        while select.select([self.master], [], [], 0.02)[0]:
            self.raw += (data := os.read(self.master, 1 << 16))
            self._stream.feed(data)
        return "\n".join(self.screen.display)

    def wait_for(self, *patterns):
        def shown():
            text = self.text()
            return all(re.search(pattern, text) for pattern in patterns)

        wait_for(shown)

    def close(self):
        self.process.kill()
        self.process.wait()
        os.close(self.master)
        os.close(self.slave)


@pytest.fixture
def terminal():
    with contextlib.ExitStack() as stack:
        yield lambda *a, **k: stack.enter_context(contextlib.closing(Terminal(*a, **k)))


def test_it_waits_for_a_study_follows_it_and_ends_with_it(terminal, coordinator, tmp_path):
    study = write_study(tmp_path, SIMULATOR)
    coloured, piped = terminal(study), start_mrm("watch", study, "--every", "0.1s")
    coloured.wait_for("Waiting for the study to begin")
    assert "Waiting for the study to begin" in piped.stdout.readline()
    assert not (tmp_path / "study.db").exists()

    run = coordinator(study)
    call = rf"\d+  {re.escape(socket.gethostname()[:28])} +\d+s"
    facts = "Guaranteed bounds", "2 connected", "log scale", "[⠁-⣿]{9}", call, r"\[bold\]<b>mesh"
    coloured.wait_for(*facts, r"q leaves.*\Z")
    for columns, lines in (120, 40), (70, 22):
        coloured.resize(columns, lines)
        coloured.wait_for(*facts, rf"(?m)calls$(?<=^.{{{columns}}})", r"q leaves.*\Z")

    plain = terminal(study, NO_COLOR="1")
    plain.wait_for(*facts)
    colour = re.compile(rb"\x1b\[(\d+;)*3\d[;m]")
    assert colour.search(coloured.raw)
    assert not colour.search(plain.raw)
    plain.process.terminate()
    wait_for(lambda: plain.text() and plain.process.poll() is not None)
    plain.text()
    assert b"\x1b[?1049l" in plain.raw[-200:], "the screen was not given back"

    (tmp_path / "go").touch()
    coloured.wait_for("Next:")
    assert b"The study is finished" in coloured.raw
    assert [run.wait(), coloured.process.wait()] == [0, 0]
    lines = piped.communicate()[0]
    assert re.search(r"calls \d+/30, p in \[", lines)
    assert "The study is finished" in lines
    assert "\x1b" not in lines
