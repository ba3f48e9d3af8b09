"""A study of a level, in every view."""

import json
import math
import re

import pytest
from scipy import stats

from mrm_dist import Study
from mrm_dist.report.watch.chart import UNICODE
from mrm_dist.report.watch.feed import Feed
from mrm_dist.report.watch.screen import frame
from mrm_dist.rounding import value_ends
from tests.support import MARGIN, exported, mrm, status, write_study

TEXT = MARGIN.replace('strategy = "uniform"', "") + "[failure]\nprobability = 1e-3\n"
LEVEL = stats.norm(3, math.sqrt(2)).ppf(1e-3)
SOUGHT = "the level that fails with probability 0.001"


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    file = write_study(tmp_path_factory.mktemp("level"), text=TEXT)
    done = mrm("run", file, "--calls", 60, "--workers", 2)
    assert done.exit_code == 0, done.stderr
    assert SOUGHT in done.stdout
    return file


def views(study):
    feed = Feed(study)
    feed.refresh()
    assert mrm("report", study).exit_code == 0
    result = Study.load(study).result()
    result.plot().figure.clear()
    texts = [mrm(command, study).stdout for command in ("status", "whatif")]
    texts += [frame(feed, 100, 30, UNICODE).plain, study.with_suffix(".html").read_text()]
    return [*texts, str(result), result._repr_html_()]


def test_every_view_gives_the_level_in_place_of_p(study):
    level = status(study)["level"]
    assert level["lower"] <= LEVEL <= level["upper"]
    assert level["estimate"] == pytest.approx(LEVEL, abs=0.05)
    for text in views(study):
        assert SOUGHT in text
        assert all(end in text for end in value_ends(*level["interval"]))
        assert not re.search("= p [<&]", text)
    last = exported(study, "--history")[-1]
    assert all(float(last[key]) == level[key] for key in ("lower", "upper", "estimate"))
    assert "judged by the threshold" in mrm("export", study).stderr


def test_the_views_work_before_there_is_a_threshold(tmp_path):
    file = write_study(tmp_path, text=TEXT)
    study = Study.load(file)
    point = study.ask()
    study.tell(point, 3.0)
    assert all(SOUGHT in text for text in views(file))
    assert [status(file)["level"][key] for key in ("lower", "upper", "estimate")] == [None, 3, None]


def test_a_what_if_moves_the_level_or_asks_about_a_threshold(study):
    found = json.loads(mrm("whatif", study, "--set", "S.mean=2.1", "--json").stdout)
    assert found["level"]["lower"] <= LEVEL - 0.1 <= found["level"]["upper"]
    assert found["level"]["estimate"] == pytest.approx(LEVEL - 0.1, abs=0.05)
    assert found["design_points"][0]["reliability_index"] == pytest.approx(3.02, abs=0.1)
    other = Study.load(study).whatif(threshold=-1)
    assert other.level is None
    assert other.lower <= stats.norm(3, math.sqrt(2)).cdf(-1) <= other.upper


def test_a_check_tests_the_effects_near_the_level(study):
    done = mrm("check", study, "--workers", 1)
    assert done.exit_code == 0, done.stderr
    assert f"Tested near a first guess at the level, {LEVEL:g}" in done.stdout


@pytest.mark.parametrize(
    ("more", "said"),
    [("threshold = 1", "are both given"), ("[outputs.a]\nfails_above = 1", "lone output")],
)
def test_a_study_file_that_asks_two_questions_is_refused(tmp_path, more, said):
    done = mrm("run", write_study(tmp_path, text=TEXT + more))
    assert done.exit_code == 2
    assert said in done.stderr


@pytest.mark.parametrize(
    ("ends", "shown"),
    [
        ((56.69182, 56.69307), ("56.6918", "56.6931")),
        ((-2.3175e-7, 1234.5), ("-2.32e-7", "1240")),
        ((-math.inf, 0.0433227), ("-inf", "0.04333")),
        ((0.0, 3.0), ("0", "3")),
    ],
)
def test_a_range_of_values_rounds_outward(ends, shown):
    assert value_ends(*ends) == shown
