import pytest

from mrm_dist import Study
from tests.support import mrm


@pytest.mark.parametrize(("example", "inputs"), [("flood", 4), ("flood2", 2), ("Toy", 3)])
def test_an_example_is_written_whole(example, inputs, tmp_path):
    done = mrm("init", tmp_path / "my study", "--example", example)
    assert done.exit_code == 0
    assert f"Next: mrm check '{tmp_path}/my study/study.toml'" in done.stdout
    assert len(Study.load(tmp_path / "my study" / "study.toml").problem.inputs) == inputs


def test_no_file_is_overwritten(tmp_path):
    (tmp_path / "study.toml").write_text("mine")
    done = mrm("init", tmp_path)
    assert done.exit_code == 2
    assert "study.toml exists already" in done.stderr
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]


def test_a_misspelt_example_suggests_the_nearest(tmp_path):
    done = mrm("init", tmp_path / "new", "--example", "ngspcie")
    assert done.exit_code == 2
    assert "ngspice" in done.stderr
    assert not (tmp_path / "new").exists()
