import shutil
import sqlite3
from contextlib import closing

import pytest

from benchmarks.problems import PROBLEMS
from mrm_dist import Study

FLOOD = PROBLEMS["flood2"]


def sql(path, statement, *values):
    with closing(sqlite3.connect(path)) as connection, connection:
        return connection.execute(statement, values).fetchall()


@pytest.fixture(scope="session")
def twenty_calls(tmp_path_factory):
    path = tmp_path_factory.mktemp("store") / "study.db"
    Study(FLOOD.problem, path, 1, "uniform").run(FLOOD.simulator, calls=20)
    return path


@pytest.fixture
def store(twenty_calls, tmp_path):
    return shutil.copy(twenty_calls, tmp_path / "it's 100% a?study#.db")
