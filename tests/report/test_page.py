import json

import pytest
from scipy import stats

from benchmarks.catalogue import normals
from mrm_dist import Input, Problem, Study
from tests.report.conftest import HOSTILE
from tests.support import chromium, exported, mrm, status, write_study


def report(database):
    done = mrm("report", database)
    assert done.exit_code == 0, done.stderr
    return database.with_suffix(".html")


def load(page):
    """The page's DOM, its console messages, and the addresses that it asked for."""
    log = page.with_suffix(".json")
    done = chromium(page, f"--log-net-log={log}", "--enable-logging=stderr", "--dump-dom")
    events = (event.get("params", {}) for event in json.loads(log.read_text())["events"])
    asked = [e["url"] for e in events if e.get("initiator") in ("null", "file://")]
    return done.stdout, [line for line in done.stderr.splitlines() if ":CONSOLE" in line], asked


@pytest.mark.parametrize(
    ("name", "pictures"), [("empty", 0), ("two", 5), ("eight", 5), ("errors", 5)]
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
    parts = [
        "What is the probability of failure?",
        "After 100 calls, the probability of failure is guaranteed to lie",
        "It assumes",
        "that no important failure mode went unseen",
        "truncate = [10, 10000]",
        "found none out of order",
        "that of maximum likelihood",
        "Seed 1, uniform strategy, frugal dispatch; stop rules: calls = 100",
        "The results decide the shaded regions",
        "Design point: first-order index 2.79",
        "Normal score",
        "Location",
    ]
    assert sorted(parts, key=text.index) == parts


def test_only_a_warning_of_a_disorder_casts_doubt_on_the_effects(tmp_path):
    def page(name, top, **rules):
        given = normals("++", lambda x: 3 + x[0] + (x[1] if x[1] < 3 else top), 0.0)
        study = Study(given.problem, store := tmp_path / f"{name}.db", 1, "uniform")
        assert study.run(given.simulator, 30, **rules).warnings
        return report(store).read_text()

    assert "found none out of order" in page("flat", 3, decide=1e-9, confidence=0.95)
    assert "found none that voids it" in page("turning", -0.5)


def test_a_heading_stays_text_and_can_be_added_to_a_finished_study(tmp_path):
    Study.load(study := write_study(tmp_path)).run(lambda R, S: R - S, 3)
    given = {key: f"={key} {HOSTILE}" for key in ("title", "author", "description")}
    lines = "".join(f"{key} = {json.dumps(text)}\n" for key, text in given.items())
    study.write_text(study.read_text().replace("[study]\n", f"[study]\n{lines}"))
    page, said = report(study).read_text(), mrm("status", study).stdout
    assert all(f"={key} &lt;script&gt;" in page for key in given)
    assert said.startswith("=title <script>")
    assert "<script" not in page
    assert "\x1b" not in page + said
    assert Study.load(study).run(lambda R, S: R - S, 4).calls == 4
    study.unlink()
    assert status(tmp_path / "study.db").items() >= given.items()
    assert "=title" not in mrm("export", tmp_path / "study.db").stdout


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


def test_a_seed_is_shown_as_one(tmp_path):
    problem = Problem([Input("x", stats.norm(), "increases"), Input.seed("rng")], ">", -9)
    Study(problem, tmp_path / "s.db", seed=1).run(lambda x, rng: x + rng % 7, 3)
    text = report(tmp_path / "s.db").read_text()
    assert "gives other random numbers" in text
    assert any(f">{float(row['rng']):.0f}<" in text for row in exported(tmp_path / "s.db"))


def test_the_page_never_replaces_the_study(studies):
    before = (studies / "two.db").read_bytes()
    assert mrm("report", studies / "two.db", "-o", studies / "two.db").exit_code == 2
    assert (studies / "two.db").read_bytes() == before
