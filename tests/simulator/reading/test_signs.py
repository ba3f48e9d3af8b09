import pytest

from mrm_dist.simulator import Execution, Signs
from mrm_dist.simulator.execution import STDOUT
from mrm_dist.simulator.program import Attempt
from mrm_dist.simulator.reading.searcher import BLOCK_BYTES

X = {"x": 2.5}


def test_an_error_pattern_is_searched_in_both_streams_and_the_output_file(start, shell):
    script = """
        echo g = 7 > out
        case $1 in 1) echo oh no;; 2) echo oh no >&2;; 3) echo oh no >> out;; esac
    """
    signs = Signs.checked("^oh|ah", None)
    runner = start(shell(script, output_file="out", pattern=r"g = (\S+)", signs=signs))
    good, *bad = (runner.run({"x": x}, "1") for x in range(4))
    assert (good.value, good.error) == (7, None)
    for execution in bad:
        assert (execution.values, execution.error) == (
            {},
            "simulator.error_pattern matches 'oh no'",
        )


def test_a_success_pattern_must_match_and_silences_doubts(start, shell):
    script = "echo 7; echo no convergence >&2; [ $1 = 0 ] || echo Job finished >&2"
    runner = start(shell(script, signs=Signs.checked(None, "Job finished")))
    bad, good = (runner.run({"x": x}, "1") for x in range(2))
    assert (good.value, good.error, good.doubt) == (7, None, None)
    assert bad.values == {}
    assert bad.error == "nothing matches simulator.success_pattern, 'Job finished'"


def test_what_compiled_code_prints_in_a_python_simulator_belongs_to_its_call(start, python):
    source = """
        import ctypes
        def g(x):
            if x:
                ctypes.CDLL(None).puts(b"failed to converge")
            return 7
    """
    doubting = start(python(source))
    assert [doubting.run({"x": x}, "1").doubt for x in (1, 0)] == ["failed to converge", None]
    strict = start(python(source, signs=Signs.checked("failed to", None)))
    assert [strict.run({"x": x}, "1").value for x in (1, 0)] == [None, 7]


def test_a_doubt_keeps_the_value_and_warns_with_the_line(start, shell):
    execution = start(shell("echo 7; echo 'step 3 did not converge' >&2")).run(X, "1")
    assert (execution.value, execution.error) == (7, None)
    [warning] = execution.warnings().values()
    assert "'step 3 did not converge'" in warning
    assert "simulator.error_pattern" in warning


@pytest.fixture
def doubt(folder, write):
    def doubt(line):
        write(STDOUT, b"." * (BLOCK_BYTES - 9) + b"\n" + line.encode() + b"\r\ndone\n")
        return Signs().judge(Execution({}, 0.0), Attempt({}, folder, None, None)).doubt

    return doubt


@pytest.mark.parametrize(
    "line",
    [
        "WARNING: CTestNormDispIncr::test() - failed to converge",
        "Power flow nr did not converge after 10 iterations!",
        "SOLUTION NOT CONVERGED",
        "Newton didn't converge at 20 °C",
        "*** Convergence failure",
        "non-convergence in step 4",
        "converged: False",
        "The solution diverged.",
        "Maximum number of iterations has been exceeded.",
        "doAnalyses: TRAN:  Timestep too small",
        "WARNING: System unbalanced at 3:00:00 hrs.",
        "Steps not converging : 0.02",
    ],
)
def test_the_usual_words_of_non_convergence_raise_a_doubt(doubt, line):
    assert doubt(line) == line


@pytest.mark.parametrize(
    "line",
    [
        "Solution converged in 4 iterations",
        "convergence tolerance = 1e-6",
        "% of Steps Not Converging   :     0.00",
        "convergence failures = 0",
        "max divergence of velocity 1e-9",
        "maximum iterations = 50",
    ],
)
def test_the_words_of_a_good_run_raise_none(doubt, line):
    assert doubt(line) is None
