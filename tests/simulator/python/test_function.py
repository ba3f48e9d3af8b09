import collections
import functools
import math
import os
import subprocess
import sys
import threading
from decimal import Decimal

import numpy as np
import pytest

from mrm_dist.errors import InputError
from mrm_dist.simulator import call_here, check_signature, function_program, read_values

X = {"x": 2.0}


def scaled(x, factor=3):
    return factor * x


class Model:
    def __call__(self, x):
        return scaled(x)


@pytest.mark.parametrize(
    "function",
    [scaled, lambda x: scaled(x), functools.partial(scaled, factor=3), Model(), Model().__call__],
)
def test_any_callable_of_this_module_runs_in_a_child(start, function):
    assert start(function_program(function, ["x"])).run(X, "1").value == 6


def test_a_scripts_function_may_use_a_pool_and_has_a_stable_fingerprint(write):
    script = """
        import multiprocessing
        from mrm_dist.simulator import Runner, Simulator, function_program

        def square(x):
            return x * x

        def g(x):
            with multiprocessing.Pool(1) as pool:
                return sum(pool.map(square, [x, 3])) + (x in {"a", "b", "c"})

        program = function_program(g, ["x"])
        runner = Runner(Simulator(program))
        print(runner.run({"x": 2.0}, "1").value, program.fingerprint)
        runner.close()
    """
    # As a notebook's cell, it has no file to be imported or read from.
    cell = [sys.executable, "-c", write("cell.py", script).read_text()]
    first, second = (
        subprocess.check_output(cell, text=True, env=os.environ | {"PYTHONHASHSEED": seed})
        for seed in "12"
    )
    assert first.startswith("13.0 ")
    assert first == second


def test_different_code_has_a_different_fingerprint():
    functions = [lambda x: x + 1, lambda x: x + 2, lambda x: x - 1, scaled, Model()]
    assert len({function_program(f, ["x"]).fingerprint for f in functions}) == len(functions)


def test_a_function_that_cannot_be_pickled_is_refused():
    lock = threading.Lock()
    with pytest.raises(InputError, match="cannot be sent to a worker"):
        function_program(lambda x: lock.locked(), ["x"])


@pytest.mark.parametrize(
    ("result", "value"),
    [
        (3, 3.0),
        (True, 1.0),
        (-math.inf, -math.inf),
        (np.float32(0.5), 0.5),
        (np.False_, 0.0),
        (np.array([1.5]), 1.5),
        (Decimal("1.5"), 1.5),
        ([[3.0]], 3),
        (([np.array([[3]])],), 3),
        (collections.deque([{3.0}]), 3),
    ],
)
def test_numbers_of_any_type_are_values(result, value):
    execution = call_here(lambda x: result, X)
    assert (execution.value, execution.error) == (value, None)
    assert type(execution.value) is float


@pytest.mark.parametrize(
    "result",
    [
        math.nan,
        None,
        "1.5",
        1j,
        np.complex128(1j),
        np.ones(2),
        np.ma.masked,
        [],
        [[1.0], [2.0]],
        ["1"],
        b"1",
        [{1: 2}],
    ],
)
def test_anything_else_is_an_error(result):
    execution = call_here(lambda x: result, X)
    assert execution.value is None
    assert execution.error.endswith("not a number")


def test_an_exception_becomes_one_line_and_the_users_traceback():
    def g(x):
        raise ValueError("no\nconvergence")

    execution = call_here(g, X)
    assert execution.error == "ValueError: no convergence"
    assert execution.output.count("File ") == 1
    assert call_here(lambda x: sys.exit(4), X).error == "SystemExit: 4"


def test_a_keyboard_interrupt_passes():
    def g(x):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        call_here(g, X)


@pytest.mark.parametrize(
    ("function", "named"),
    [(3, "got 3"), (lambda y: 0, "no parameter 'x'"), (lambda x, y: 0, "needs 'y'")],
)
def test_a_signature_that_cannot_take_the_inputs_is_refused(function, named):
    with pytest.raises(InputError, match=named):
        check_signature(function, ["x"])


def test_a_mapping_gives_several_outputs_here_and_in_a_child(start):
    def g(x):
        return {"a": np.float32(x), "b": math.nan, "d": 1, "note": "ignored"}

    outputs = ["a", "b", "c", "d"]
    there = start(function_program(g, ["x"], outputs)).run(X, "1")
    for execution in (call_here(g, X, outputs), there):
        assert execution.values == {"a": 2, "d": 1}
        assert "nan for b, not a number" in execution.error
        assert "without ['c']" in execution.error


@pytest.mark.parametrize(
    ("result", "outputs", "values", "error"),
    [
        (3, ["a"], {"a": 3}, ""),
        ({"a": 3}, ["a"], {"a": 3}, ""),
        (collections.namedtuple("Pair", "b a")(1, 2), ["a", "b"], {"a": 2, "b": 1}, ""),
        ({"a": 10**400, "b": 1}, ["a", "b"], {"b": 1}, "for a, not a number"),
        ((1, 2), ["a", "b"], {}, "not a mapping with a, b"),
        ({"a": 3}, ["value"], {}, "declare each of its outputs as [outputs.NAME]"),
    ],
)
def test_a_result_is_read_by_the_outputs_names(result, outputs, values, error):
    found, complaint = read_values(result, outputs)
    assert found == values
    assert error in complaint if error else complaint is None


@pytest.mark.parametrize(
    ("name", "spelling"),
    [("beam.E", "beam_E"), ("a b", "a_b"), ("lambda", "lambda_"), ("2x", "_2x"), ("µ", "μ")],
)
def test_a_name_that_no_parameter_can_have_gets_two_ways_that_work(name, spelling):
    with pytest.raises(InputError, match=rf"rename it '{spelling}', or take \*\*inputs"):
        check_signature(lambda x: x, [name])
    check_signature(eval(f"lambda {spelling}: 0"), [spelling])
    assert call_here(lambda **inputs: inputs[name], {name: 3}).value == 3
