"""Following the manual as a reader would. `python -m tests.manual` renews what it shows."""

import contextlib
import io
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from rich.console import Console
from rich.terminal_theme import MONOKAI

from mrm_dist import Study
from mrm_dist.report.watch.chart import UNICODE
from mrm_dist.report.watch.feed import Feed
from mrm_dist.report.watch.screen import frame
from tests.support import chromium, mrm

ROOT = Path(__file__).parents[1]
IMAGES = ROOT / "docs" / "images"
BLOCK = re.compile(r"(?ms)^```(\w+)\n(.*?)^```")
# Pages that are followed in one folder.
SESSIONS = [
    ["README.md"],
    ["docs/tutorial.md", "docs/import.md"],
    ["docs/simulators.md"],
    ["docs/python.md"],
    ["docs/parameters.md"],
]


def follow(pages):
    """Write the files and run the examples. Gives each command's page, itself, and both outputs."""
    for page in pages:
        script = ""
        for language, block in BLOCK.findall((ROOT / page).read_text()):
            if named := re.match(r"[#*] (?:Add to the end of )?(\w+\.\w+):?\n", block):
                with Path(named[1]).open("a") as file:
                    file.write(block)
            elif language == "python":
                script += block
            elif language == "console":
                for command, shown in re.findall(r"(?m)^\$ (.*)\n((?:(?!\$ ).*\n)*)", block):
                    yield page, command, shown, _run(command)
        if script:
            subprocess.run([sys.executable, "-c", script], check=True)


def _run(command):
    command, end, count = re.fullmatch(r"mrm (.*?)(?: \| (head|tail) -(\d+))?", command).groups()
    done = mrm(*shlex.split(command))
    assert done.exit_code == 0, done.stderr
    lines = done.stdout.splitlines(keepends=True)
    if end:
        lines = lines[: int(count)] if end == "head" else lines[-int(count) :]
    return "".join(lines)


def _screenshot(page, name, size):
    flags = f"--window-size={size}", "--hide-scrollbars", f"--screenshot={IMAGES / name}"
    chromium(page.absolute(), *flags)


def _picture_of_watch():
    """Of the tutorial's study, while its last call runs."""
    Path("live").mkdir()
    study = Path("live/tie.toml")
    study.write_text(Path("tie.toml").read_text().partition("# Add")[0])
    simulator, feed = runpy.run_path("tie.py")["stress_ratio"], Feed(study)

    def watched(**inputs):
        feed.refresh()
        return simulator(**inputs)

    Study.load(study).run(watched)
    console = Console(record=True, width=90, file=io.StringIO())
    console.print(frame(feed, 90, 26, UNICODE))
    cell = r'<span style="display: inline-block; width: 1ch">\g<0></span>'  # as in a terminal
    page = Path("watch.html")
    page.write_text(re.sub("[⠁-⣿]", cell, console.export_html(theme=MONOKAI)))
    _screenshot(page, "watch.png", "890,520")


def renew():
    for pages in SESSIONS:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            for page, command, shown, printed in follow(pages):
                path, line = ROOT / page, f"$ {command}\n"
                path.write_text(path.read_text().replace(line + shown, line + printed, 1))
            if Path("tie.html").exists():
                shutil.copy("tie.png", IMAGES)
                _screenshot(Path("tie.html"), "report.png", "1000,620")
                _picture_of_watch()


if __name__ == "__main__":
    renew()
