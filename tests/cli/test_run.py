"""The commands of a study's life, as a user types them."""

from tests.support import MARGIN, exported, logged_calls, mrm, status, write_study

FLOOD_P = 0.00970925


def test_the_demo_runs_and_a_larger_budget_extends_it(tmp_path):
    mrm("init", tmp_path)
    study = tmp_path / "study.toml"
    done = mrm("run", study, "--calls", 22, "--workers", 2)
    assert done.exit_code == 0
    assert "guaranteed" in done.stdout.lower()
    assert "\x1b" not in done.stdout + done.stderr
    first, rows = status(study), exported(study)
    assert mrm("run", tmp_path / "study.db", "--calls", 26, "--workers", 1).exit_code == 0
    last = status(study)
    assert (last["state"], last["calls"]) == ("finished", 26)
    assert first["lower"] <= last["lower"] <= FLOOD_P <= last["upper"] <= first["upper"]
    assert last["lower"] <= last["interval"][0] <= last["estimate"] <= last["interval"][1]
    assert exported(study)[:22] == rows
    assert mrm("run", study, "--calls", 26).exit_code == 0
    assert status(study)["calls"] == 26


def test_an_error_keeps_its_evidence_and_can_be_retried(tmp_path):
    body = """
if 0 > R - S > -1 and not (HERE / 'mended').exists():
    print('no convergence', flush=True)
    os._exit(7)
return R - S
"""
    study = write_study(tmp_path, body, MARGIN + "retries = 0\n")
    assert mrm("run", study, "--calls", 14, "--workers", 1).exit_code == 0
    errors = status(study)["errors"]
    assert len(list((tmp_path / "study.runs").iterdir())) == errors > 0
    shown = mrm("status", study).stdout
    assert all(text in shown for text in ("7", "no convergence", "study.runs"))
    (tmp_path / "mended").touch()
    assert "Points queued" in mrm("retry", study).stdout
    assert mrm("run", study, "--calls", 14, "--workers", 1).exit_code == 0
    assert (status(study)["calls"], status(study)["errors"]) == (14, 0)


def test_a_simulator_that_always_fails_ends_the_run_with_its_own_message(tmp_path):
    study = write_study(tmp_path, "raise OSError('no licence')", MARGIN + "retries = 0\n")
    done = mrm("run", study, "--workers", 1)
    assert done.exit_code == 1
    assert "no licence" in done.stderr
    assert len(logged_calls(tmp_path)) <= 6


def test_a_wrong_effect_exits_with_3_and_its_calls_outlast_the_correction(tmp_path):
    study = write_study(tmp_path, text=MARGIN.replace("decreases", "increases"))
    done = mrm("run", study, "--workers", 1)
    assert done.exit_code == 3
    assert "The input at fault is S" in done.stderr
    assert status(study)["state"] == "contradicted"
    assert mrm("run", study).exit_code == 3
    study.write_text(MARGIN)
    assert mrm("run", study, "--workers", 1).exit_code == 0
    assert status(study)["calls"] == len(logged_calls(tmp_path)) == 30
