import os
import pickle
import shutil
from pathlib import Path

import pytest

from mrm_dist.errors import InputError
from mrm_dist.simulator import command_program, differ
from mrm_dist.simulator.decks import deck

X = {"x": 2.5}


def test_a_deck_is_filled_in_and_the_result_file_is_read(start, shell, write):
    write("in/deck.txt", "g = {{x:.3f}}\n")
    program = shell(
        "cp in/deck.txt out", templates=["in/deck.txt"], output_file="out", pattern=r"g = (\S+)"
    )
    execution = start(program).run(X, "1")
    assert (execution.value, execution.error, execution.exit_status) == (2.5, None, 0)


def test_every_byte_outside_a_placeholder_stays(start, shell, write):
    deck = b"\xef\xbb\xbf20\xb0C {a} ${b} \\n\r\n%s\r\n\x00\xff \xc3\xa9\rend"
    write("deck", deck % b"{{x}}")
    execution = start(shell("echo 1", templates=["deck"]), keep="all").run(X, "1")
    assert Path(execution.folder, "deck").read_bytes() == deck % b"2.5"


def test_shell_characters_in_paths_arguments_and_constants_stay_text(start, command, write, folder):
    text = """a b "c" 'd' $(touch hit) `touch hit`; * $HOME"""
    write("bin/my $(solver)", '#!/bin/sh\nprintf "%s\\n" "$@" > seen; echo "$1"', 0o755)
    program = command("bin/my $(solver)", "{{x}}", text, "{{note}}", constants={"note": text})
    execution = start(program, keep="all").run({**X, "note": text}, "1")
    assert Path(execution.folder, "seen").read_text().splitlines() == ["2.5", text, text]
    assert not list(folder.rglob("hit"))


@pytest.mark.parametrize("name", ["./solve", "solve"])
def test_a_relative_program_runs_from_beside_the_study(start, command, write, name):
    write("solve", '#!/bin/sh\ncat "$(dirname "$0")/table"', 0o755)
    write("table", "7")
    assert start(command(name, "{{x}}")).run(X, "1").value == 7


def test_a_template_may_be_the_program(start, command, write):
    write("run.sh", "#!/bin/sh\necho {{x}}", 0o755)
    assert start(command("./run.sh", templates=["run.sh"])).run(X, "1").value == 2.5


def test_each_execution_of_a_point_has_a_fresh_folder(start, shell):
    runner = start(shell('[ "$1" = 1.0 ] && echo 5 > out; true', output_file="out"), keep="all")
    here = Path.cwd()
    first, second = runner.run({"x": 1.0}, "17"), runner.run({"x": 2.0}, "17")
    assert (first.value, second.error) == (5, "the program wrote no out")
    assert first.folder != second.folder
    assert Path.cwd() == here


def test_an_old_result_inside_a_provided_folder_is_left_out(start, shell, write):
    write("case/mesh", "")
    write("case/out", "5")
    program = shell("test -f case/mesh", files=["case"], output_file="case/out")
    assert start(program).run(X, "1").error == "the program wrote no case/out"


def test_a_run_that_overwrites_a_provided_file_spoils_nothing(start, shell, write):
    original = write("table", "7")
    runner = start(shell("cat table; echo 8 > table", files=["table"]))
    assert [runner.run(X, "1").value for _ in range(2)] == [7, 7]
    assert original.read_text() == "7"


def test_a_worker_needs_no_view_of_the_studys_folder(start, command, write, folder):
    write("solve", "#!/bin/sh\ntest -d lib/empty && cat deck lib/a/digit", 0o755)
    write("deck", "{{x}}")
    write("lib/a/digit", "9")
    (folder / "lib/empty").mkdir()
    sent = pickle.dumps(command("./solve", templates=["deck"], files=["lib"]))
    shutil.rmtree(folder)
    assert start(pickle.loads(sent)).run(X, "1").value == 2.59
    assert not folder.exists()


def test_an_error_keeps_its_status_output_and_folder(start, shell):
    program = shell(r"seq 5000; printf '\033[31mno licence\033[0m\n' >&2; exit 3")
    execution = start(program).run(X, "17")
    assert execution.value is None
    assert (execution.error, execution.exit_status) == ("sh exited with status 3: no licence", 3)
    assert execution.output.endswith("4999\n5000\nno licence")
    assert len(execution.output) < 3000
    assert Path(execution.folder, "mrm-stdout.txt").read_text().startswith("1\n2\n")


def test_a_number_printed_before_a_crash_is_not_a_value(start, shell):
    execution = start(shell("echo 1; kill -SEGV $$")).run(X, "1")
    assert (execution.value, execution.exit_status) == (None, -11)
    assert "killed by SIGSEGV" in execution.error


def test_a_program_that_asks_a_question_is_not_left_waiting(start, shell):
    assert start(shell("read answer || echo 4")).run(X, "1").value == 4


def test_a_program_that_cannot_start_is_an_error(start, command, write):
    write("solve", "echo no interpreter line", 0o755)
    assert "cannot start" in start(command("./solve", "{{x}}")).run(X, "1").error


def test_a_script_missing_from_files_is_pointed_out(start, command, write):
    write("solve.sh", "echo 1")
    error = start(command("sh", "solve.sh", "{{x}}")).run(X, "1").error
    assert "if it reads 'solve.sh', list that in simulator.files" in error


def test_other_exit_codes_may_mean_success(start, shell):
    runner = start(shell("echo 7; exit $1", exit_codes=[1, 2]))
    assert [runner.run({"x": x}, "1").value for x in range(4)] == [None, 7, 7, None]


def test_a_remark_points_to_exit_codes_if_the_output_could_be_read(start, shell):
    execution = start(shell("echo 7; exit 1"), remarks=True).run(X, "1")
    assert execution.values == {}
    assert "simulator.exit_codes = [0, 1]" in execution.remarks[0]


def test_a_template_may_have_another_name_and_other_marks(start, command, write):
    write("in/deck.template", "{x}")
    templates = {"a/deck.inp": "in/deck.template"}
    program = command("cat", "a/deck.inp", templates=templates, delimiters="{}")
    assert start(program).run(X, "1").value == 2.5


@pytest.mark.parametrize("program", ["./solve", "model/solve", "../model/solve"])
@pytest.mark.parametrize("result", ["out", "model/out"])
def test_a_command_may_start_in_a_subfolder(start, command, write, program, result):
    write("model/solve", "#!/bin/sh\n[ $1 = 0 ] || cat deck ../digit > out", 0o755)
    write("model/deck", "{{x}}")
    write("model/out", "an old result")
    write("digit", "9")
    options = {"templates": ["model/deck"], "files": ["."], "output_file": result}
    runner = start(command(program, "{{x}}", directory="model/", **options))
    assert runner.run(X, "1").value == 2.59
    assert runner.run({"x": 0}, "2").error == f"the program wrote no {result}"


def test_a_subfolder_that_runs_do_not_get_is_pointed_out(command, write):
    write("model/deck", "")
    with pytest.raises(InputError, match="'model' would be empty; list it in simulator"):
        command("echo", "{{x}}", directory="model")


def test_templates_past_the_limit_are_refused_unread(command, write):
    os.truncate(write("deck", "{{x}}"), 100 * deck.MOST_BYTES)
    with pytest.raises(InputError, match=r"25,600\.0 MiB, and the limit is 256 MiB"):
        command("cat", "deck", templates=["deck"])


def test_the_shape_of_a_call_may_stand_in_its_command(start, command):
    program = command("sh", "-c", "echo {{tasks}}{{cores}}$MRM_TASKS$MRM_CORES", "{{x}}")
    assert start(program, tasks=4, cores=2).run(X, "1").value == 4242
    own = command("echo", "{{cores}}", inputs=["cores"])
    assert start(own).run({"cores": 7.5}, "1").value == 7.5


@pytest.mark.parametrize(
    "words", [["{}/solve"], ["solve"], ["env", "A=1", "solve"], ["sh", "{}/solve.sh"]]
)
def test_an_installed_program_that_is_replaced_is_noticed(
    start, command, tmp_path, monkeypatch, words
):
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    script = tmp_path / Path(words[-1]).name
    script.write_text("#!/bin/sh\necho 1")
    script.chmod(0o644 if script.suffix else 0o755)
    words = [*(word.format(tmp_path) for word in words), "{{x}}"]
    before = command(*words)
    runner = start(before)
    os.utime(script, (0, 0))
    assert not differ(before.fingerprint, command(*words).fingerprint)
    assert runner.run(X, "1").warnings() == {}
    script.write_text("#!/bin/sh\necho 2")
    assert differ(before.fingerprint, command(*words).fingerprint)
    assert str(script) in runner.run(X, "2").warnings()["replaced"]


def test_a_log_or_a_program_that_one_host_lacks_is_no_change(command, tmp_path):
    log, solver = tmp_path / "log", tmp_path / "solver"
    log.write_text("1")
    before = command("env", str(solver), str(log), "{{x}}").fingerprint
    log.write_text("22")
    solver.touch(0o755)
    assert not differ(before, command("env", str(solver), str(log), "{{x}}").fingerprint)


def test_a_fingerprint_that_an_earlier_version_stored_still_fits(command, write):
    write("deck", "g = {{x}}")
    options = {"templates": ["deck"], "pattern": r"g = (\S+)"}
    assert not differ("8d311675f1bbb19c", command("cat", "deck", **options).fingerprint)
    assert differ("8d311675f1bbb19c", command("cat", "deck", exit_codes=[1], **options).fingerprint)


def test_the_fingerprint_follows_the_contents_and_not_the_place(write, folder, tmp_path):
    def fingerprint(folder, *extra):
        return command_program(
            ["./solve", *extra],
            templates=["deck"],
            files=["lib"],
            folder=folder,
            inputs=["x"],
            constants={},
        ).fingerprint

    names = ["solve", "deck", "lib/table"]
    for name in names:
        write(name, "{{x}}", 0o755)
    seen = {fingerprint(folder)}
    assert fingerprint(shutil.copytree(folder, tmp_path / "moved")) in seen
    for name in names:
        write(name, "{{x}} edited", 0o755)
        seen.add(fingerprint(folder))
    assert len(seen | {fingerprint(folder, "-v")}) == 5


@pytest.mark.parametrize(
    ("words", "options", "key", "named"),
    [
        ([], {}, "command", "give the program"),
        (["no-such-solver", "{{x}}"], {}, "command", "'no-such-solver'"),
        (["./gone", "{{x}}"], {}, "command", "'./gone'"),
        (["echo -n", "{{x}}"], {}, "command", "there is no shell"),
        (["./deck", "{{x}}"], {}, "command", "chmod +x"),
        (["solver{{x}}"], {}, "command", "cannot depend on an input"),
        (["echo", "{{x}}", "\0"], {}, "command", "NUL"),
        (["echo", "{{X}}"], {}, "command", "did you mean 'x'?"),
        (["echo", "{{x:F12.5}}"], {}, "command", "{{x:F12.5}}"),
        (["echo", "{{x:,.2f}}"], {}, "command", "no format for a number"),
        (["echo", "{{x}}{{c:.2f}}"], {"constants": {"c": "a"}}, "command", "cannot write 'a'"),
        (["echo", "{{x}}"], {"inputs": ["x", "y"]}, "templates", "the input y never reaches"),
        (["echo"], {"templates": ["dek"]}, "templates", "did you mean 'deck'?"),
        (["echo"], {"templates": ["typo"]}, "templates", "{{y}} in typo, line 2"),
        (["echo"], {"templates": ["deck"], "output_file": "deck"}, "templates", "'deck'"),
        (["echo"], {"templates": {"../deck": "deck"}}, "templates", "not inside the run's folder"),
        (["echo"], {"templates": {"in": "dek"}}, "templates", "'dek' was not found"),
        (["echo"], {"templates": ["/dev/zero"]}, "templates", "not a plain file"),
        (["echo"], {"templates": ["dakota"]}, "templates", 'delimiters = ["{", "}"]'),
        (["echo"], {"templates": ["wide"]}, "templates", "wide is saved as UTF-16"),
        (["echo", "{{x}}"], {"pattern": "(a{99999999999})"}, "output.pattern", "too large"),
        (["echo", "{{x}}"], {"files": ["gone"]}, "files", "'gone'"),
        (["echo", "{{x}}"], {"files": [".."]}, "files", "holds the study itself"),
        (["echo", "{{x}}"], {"files": ["*.msh"]}, "files", "'*.msh' matches nothing"),
        (["echo", "{{x}}"], {"directory": "a/../.."}, "directory", "not inside the run's folder"),
        (["echo", "{{x}}"], {"directory": "/tmp"}, "directory", "not inside the run's folder"),
        (["echo"], {"templates": ["deck"], "directory": "deck"}, "directory", "is a file"),
        (["echo"], {"templates": ["easy"]}, "templates", 'delimiters = ["$", ""]'),
        (["echo", "{{x}}"], {"files": ["deck"], "output_file": "./deck"}, "files", "old number"),
        (["echo", "{{x}}"], {"output_file": "../out"}, "output.file", "'../out'"),
        (["echo", "{{x}}"], {"pattern": r"g = \S+"}, "output.pattern", "no group"),
        (["echo", "{{x}}"], {"pattern": "(a)(b)"}, "output.pattern", "2 groups"),
        (["echo", "{{x}}"], {"pattern": "(a"}, "output.pattern", "not a regular expression"),
    ],
)
def test_bad_input_is_refused_by_name_before_any_call(command, write, words, options, key, named):
    write("deck", "{{x}}")
    write("dakota", "{x}")
    write("easy", "${x}")
    write("wide", "{{x}}".encode("utf-16"))
    write("typo", "{{x}}\n{{y}}\n")
    with pytest.raises(InputError, match=rf"^simulator\.{key}: ") as refusal:
        command(*words, **options)
    assert named in str(refusal.value)
