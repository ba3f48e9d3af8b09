"""Which spooled files become results."""

import json

import pytest

from mrm_dist import Study
from mrm_dist.simulator import Execution
from mrm_dist.store.paths import spool_of
from mrm_dist.store.reader import read
from mrm_dist.store.spool import ASIDE, CallName, Spool, digest
from tests.support import status, write_study


@pytest.fixture
def left(tmp_path):
    """A study whose last run has left a point running, and the name of that call."""
    study, database = write_study(tmp_path), tmp_path / "study.db"
    loaded = Study.load(study)
    loaded.run(lambda R, S: R - S, calls=15)
    point = loaded.ask()
    with read(database) as reader:
        run = reader.last_run()
    name = CallName(digest([run.host, run.pid, run.started]), point.id, digest(point.values), 0)
    (spool := Spool(spool_of(database))).folder.mkdir()
    value = point.values["R"] - point.values["S"]
    return study, spool, name, {"execution": vars(Execution({"value": value}, 1.0))}


def calls_to_finish(study):
    calls = []
    result = Study.load(study).run(lambda R, S: calls.append(R) or R - S)
    assert (result.calls, result.errors) == (30, 0)
    return len(calls)


def test_a_result_is_counted_once_however_often_it_is_found(left):
    study, spool, name, result = left
    for number in 0, 1:
        spool.put(name._replace(number=number), result, sync=True)
    assert calls_to_finish(study) == 14
    spool.folder.mkdir()
    spool.put(name, result, sync=True)
    assert (calls_to_finish(study), status(study)["calls"]) == (0, 30)
    assert not spool.folder.exists()


@pytest.mark.parametrize(
    ("flaw", "message"),
    [
        ("cut short", "is damaged or half written"),
        ("altered", "is damaged or half written"),
        ("never renamed", "is half written"),
        ("of another run", "is not of this study"),
        ("of other inputs", "is not of this study"),
        ("of no point", "is not of this study"),
        ("of another version", "is not in the form"),
        ("no result", "is no result of a call"),
    ],
)
def test_any_other_file_is_set_aside_with_a_message(flaw, message, left, caplog):
    study, spool, name, result = left
    others = {"of another run": {"run": "0" * 12}, "of other inputs": {"inputs": "0" * 12}}
    name = name._replace(**(others | {"of no point": {"point": 999}}).get(flaw, {}))
    spool.put(name, {"execution": {"x": 1}} if flaw == "of another version" else result, sync=False)
    (file,) = spool.folder.iterdir()
    if flaw == "cut short":
        file.write_text(file.read_text()[:40])
    elif flaw == "altered":
        result["execution"]["values"]["value"] = -99
        file.write_text(json.dumps(json.loads(file.read_text()) | result))
    elif suffix := {"never renamed": ".part", "no result": ".txt"}.get(flaw):
        file = file.rename(file.with_suffix(suffix))
    assert calls_to_finish(study) == 15
    assert caplog.text.count(message) == 1
    assert list((spool.folder / ASIDE).iterdir()) == [spool.folder / ASIDE / file.name]
