import json
import os
import subprocess

import pytest

from tests.support import mrm, require

# Chromium's own errands are switched off, and no name resolves, so only the page could ask.
FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND",
    *["--no-sandbox"] * (os.geteuid() == 0),
]


def report(database):
    done = mrm("report", database)
    assert done.exit_code == 0, done.stderr
    return database.with_suffix(".html")


def load(page):
    """The page's DOM, its console messages, and the addresses that it asked for."""
    log = page.with_suffix(".json")
    own = [f"--user-data-dir={page.with_suffix('')}", f"--log-net-log={log}"]
    command = [require("chromium"), *FLAGS, *own, "--enable-logging=stderr", "--dump-dom", page]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    events = (event.get("params", {}) for event in json.loads(log.read_text())["events"])
    asked = [e["url"] for e in events if e.get("initiator") in ("null", "file://")]
    return done.stdout, [line for line in done.stderr.splitlines() if ":CONSOLE" in line], asked


@pytest.mark.parametrize(
    ("name", "pictures"), [("empty", 0), ("two", 4), ("eight", 4), ("errors", 4)]
)
def test_the_page_loads_with_no_console_message_and_no_request(name, pictures, studies):
    dom, console, asked = load(report(studies / f"{name}.db"))
    assert (console, asked) == ([], [])
    assert dom.count('<img src="data:image/png') == pictures
    assert "<script" not in dom


def test_the_browser_would_notice_a_message_and_a_request(tmp_path):
    (page := tmp_path / "page.html").write_text(
        '<script>console.error("x")</script><img src="http://picture.invalid/a.png">'
    )
    _, console, asked = load(page)
    assert console
    assert asked == ["http://picture.invalid/a.png"]


def test_the_page_has_every_part(studies):
    text = report(studies / "two.db").read_text()
    for part in (
        "After 100 calls, the probability of failure is guaranteed to lie",
        "found none out of order",
        "truncate = [10, 10000]",
        "The results decide the shaded regions",
        "Normal score",
        "Location",
        "Design point: reliability index 2.79",
        "Seed 1, uniform strategy",
    ):
        assert part in text


def test_users_text_stays_text(studies):
    text = report(studies / "errors.db").read_text()
    assert "&lt;script&gt;alert(1)&lt;/script&gt;" in text
    assert "\x1b" not in text


def test_a_contradicted_study_claims_no_guarantee(studies):
    text = report(studies / "contradicted.db").read_text()
    assert "contradict the declared effects" in text
    assert "guaranteed" not in text.lower()


def test_one_discrete_input_is_drawn_against_the_output(studies):
    assert "Simulated points" in report(studies / "one.db").read_text()


def test_the_page_never_replaces_the_study(studies):
    before = (studies / "two.db").read_bytes()
    assert mrm("report", studies / "two.db", "-o", studies / "two.db").exit_code == 2
    assert (studies / "two.db").read_bytes() == before
