import shutil

import pytest
from scipy import stats

from benchmarks.problems import PROBLEMS, with_wrong_effect
from mrm_dist import ContradictionError, Input, Problem, Study

HOSTILE = "<script>alert(1)</script> [bold]$\\frac$ \x1b[2J"


@pytest.fixture(scope="session")
def originals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("studies")

    def study(name, problem):
        return Study(problem, folder / f"{name}.db", seed=1, strategy="uniform")

    def crashing(**x):
        if int(x["S"] * 1000) % 5 == 0:
            raise ValueError(HOSTILE)
        return x[HOSTILE] - x["S"]

    flood, toy = PROBLEMS["flood2"], PROBLEMS["toy8"]
    study("empty", flood.problem)
    study("two", flood.problem).run(flood.simulator, 100)
    study("eight", toy.problem).run(toy.simulator, 100)
    study("one", Problem([Input("x", stats.poisson(3), "increases")], ">", 6)).run(lambda x: x, 20)
    inputs = [Input(HOSTILE, stats.norm(5), "increases"), Input("S", stats.norm(2), "decreases")]
    study("errors", Problem(inputs)).run(crashing, 60)
    with pytest.raises(ContradictionError):
        study("contradicted", with_wrong_effect(flood.problem, "Q")).run(flood.simulator, 100)
    return folder


@pytest.fixture
def studies(originals, tmp_path):
    return shutil.copytree(originals, tmp_path / "studies")
