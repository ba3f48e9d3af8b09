"""A study file reads the same however it was saved, and a mistake in it is named."""

import re

import pytest

from mrm_dist import Study
from tests.support import MARGIN, mrm, write_study


def first_points(study):
    loaded = Study.load(study)
    points = []
    for _ in range(5):
        point = loaded.ask()
        loaded.tell(point, point.values["R"] - point.values["S"])
        points.append(point.values)
    study.with_suffix(".db").unlink()
    return points


@pytest.mark.parametrize(
    ("encoding", "ending"),
    [
        ("utf-8-sig", "\n"),
        ("utf-8", "\r\n"),
        ("utf-16", "\r\n"),
        ("utf-16-be", "\n"),
        ("cp1252", "\r"),
    ],
)
def test_any_encoding_reads_as_the_clean_file(encoding, ending, tmp_path):
    study = write_study(tmp_path)
    clean = first_points(study)
    text = f'{MARGIN}[constants]\nsite = "Rhône"\n'.replace('"normal"', '"Normal"')
    study.write_bytes(text.replace("\n", ending).encode(encoding))
    assert first_points(study) == [values | {"site": "Rhône"} for values in clean]


def test_a_file_copied_from_a_web_page_reads_as_the_clean_one(tmp_path):
    clean = first_points(study := write_study(tmp_path))
    text = f'{MARGIN}[constants]\nsite = "Le Havre"'.replace(" ", "\xa0")
    study.write_text(f"\n```toml{text}\n```\n")
    assert first_points(study) == [values | {"site": "Le\xa0Havre"} for values in clean]


def test_numbers_in_quotes_read_as_numbers(tmp_path):
    clean = first_points(study := write_study(tmp_path))
    quoted, count = re.subn(r"(?m)= (\d+)$", r'= "\1"', MARGIN)
    study.write_text(quoted)
    assert count >= 5
    assert first_points(study) == clean


def test_a_count_may_have_an_exponent(tmp_path):
    study = write_study(tmp_path, text=MARGIN.replace("calls = 30", "calls = 2e1"))
    assert Study.load(study).run(lambda R, S: R - S).calls == 20


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("std = 1", "std = -3", ["inputs.R.std", "positive", "-3"]),
        ("std = 1", "sdt = 1", ["inputs.R.sdt", "std"]),
        ("std = 1", "", ["inputs.R.std"]),
        ("std = 1", "std = 1,5", ["line 9", "decimals with a point"]),
        ("mean = 5", 'mean = "five"', ["inputs.R.mean", "number", "five"]),
        ("mean = 5", "mean = nan", ["inputs.R.mean", "nan"]),
        ('"normal"', '"normla"', ["inputs.R.distribution", "normla", "did you mean 'normal'"]),
        ('"normal"', '"scipy:nrom"', ["nrom", "norm"]),
        ('"normal"', "“normal”", ["straight quotes"]),
        ('"increases"', '"increase"', ["inputs.R.effect", "did you mean 'increases'"]),
        ('effect = "increases"', "", ["inputs.R.effect is missing"]),
        ("std = 1", "std = 1\ntruncate = [3, 2]", ["inputs.R.truncate", "low < high"]),
        ("calls = 30", "cals = 30", ["stop.cals", "did you mean 'calls'"]),
        ("calls = 30", "calls = 2.5", ["stop.calls", "whole number", "2.5"]),
        ("calls = 30", "calls = 0", ["stop.calls", "positive"]),
        ("calls = 30", 'time = "8 o clock"', ["stop.time", "duration"]),
        ("calls = 30", "calls = 30\nworkers = 3", ["stop.workers", "[cluster]"]),
        ("[stop]", "[stpo]", ["[stpo]", "did you mean 'stop'"]),
        ("[stop]", '[failure]\nwhen = "=>"\n[stop]', ["failure.when", "=>"]),
        ("[stop]", "[constants]\nR = 1\n[stop]", ["'R' names two"]),
        ("sim.py:g", "sim.py:h", ["sim.py", "h"]),
        ("sim.py:g", "lost.py:g", ["lost.py"]),
    ],
)
def test_a_mistake_is_named_before_anything_starts(old, new, words, tmp_path):
    done = mrm("run", write_study(tmp_path, text=MARGIN.replace(old, new, 1)))
    assert done.exit_code == 2
    assert all(word in done.stderr for word in ["study.toml", *words]), done.stderr
    assert not (tmp_path / "study.db").exists()
