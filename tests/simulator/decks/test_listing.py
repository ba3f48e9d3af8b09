import pytest

from mrm_dist.errors import InputError
from mrm_dist.simulator.decks.listing import listed_files
from tests.support import MARGIN, mrm, write_study


@pytest.mark.parametrize(
    ("entries", "names"),
    [
        (["*.inp"], "a.inp b[1].inp"),
        (["b[1].inp"], "b[1].inp"),
        (["**/*.inp"], "a.inp b[1].inp sub/c.inp"),
        (["s*", "sub/c.inp"], "sub sub/c.inp"),
        (["*"], "a.inp b[1].inp model.db model.toml sub sub/c.inp"),
        (["."], ".rc a.inp b[1].inp model.db model.toml sub sub/c.inp"),
        (["../*.dat"], "d.dat"),
        (["*.toml", "pier.toml"], "model.toml pier.toml"),
    ],
)
def test_a_glob_gives_the_models_files_and_none_of_a_studys(folder, write, entries, names):
    model = "a.inp b[1].inp sub/c.inp .rc model.db model.toml ../d.dat"
    others = "pier.db pier.db-journal pier.db.lease pier.runs/1/e.inp pier.jobs/key pier.spool/a"
    for name in f"{model} {others} .git/f.inp env/pyvenv.cfg env/g.inp".split():
        write(name, "")
    write("pier.toml", MARGIN)
    assert sorted(listed_files(entries, folder)) == names.split()


def test_a_glob_that_matches_only_the_study_is_refused(folder, write):
    write("pier.toml", MARGIN)
    with pytest.raises(InputError, match=r"matches nothing in .* but the study's own files"):
        listed_files(["*"], folder)


def test_reports_and_exports_are_known_under_any_name(tmp_path):
    study = write_study(tmp_path)
    (tmp_path / "runs.csv").write_text("R,S,value\n5,2,3\n")
    mrm("import", study, tmp_path / "runs.csv")
    mrm("report", study, "-o", tmp_path / "page.html")
    for form in "csv", "json":
        (tmp_path / f"all.{form}").write_text(mrm("export", study, "--format", form).stdout)
    assert (tmp_path / "page.html").exists()
    assert sorted(listed_files(["."], tmp_path)) == ["runs.csv", "sim.py"]
