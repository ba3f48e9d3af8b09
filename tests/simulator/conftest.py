import contextlib
import textwrap
import time

import psutil
import pytest

from mrm_dist.simulator import Runner, Simulator, Source, command_program, python_program


@pytest.fixture
def folder(tmp_path):
    """The study's folder, with a name that a shell would not survive."""
    path = tmp_path / "my 'study' $(touch x)"
    path.mkdir()
    return path


@pytest.fixture
def write(folder):
    def write(name, text, mode=0o644):
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(text if isinstance(text, bytes) else textwrap.dedent(text).encode())
        path.chmod(mode)
        return path

    return write


@pytest.fixture
def start(folder):
    """Gives a runner for a program, and closes it after the test."""
    with contextlib.ExitStack() as stack:

        def start(program, variables=None, **options):
            simulator = Simulator(program, **{"runs": folder / "study.runs", **options})
            runner = Runner(simulator, variables)
            return stack.enter_context(contextlib.closing(runner))

        yield start


@pytest.fixture
def command(folder):
    """Gives the program for a command, whose one input is x unless told otherwise."""

    def command(*words, inputs=("x",), constants=None, output_file=None, pattern=None, **options):
        options.setdefault("sources", [Source.checked(output_file, pattern)])
        return command_program(
            words, folder=folder, inputs=inputs, constants=constants or {}, **options
        )

    return command


@pytest.fixture
def shell(command):
    """Gives the program for a shell script, which finds x in $1."""
    return lambda script, **options: command("sh", "-c", script, "sh", "{{x}}", **options)


@pytest.fixture
def python(folder, write):
    """Gives the program for the source of a function g(x)."""

    def python(source, **options):
        write("model.py", source)
        return python_program("model.py:g", folder, ["x"], **options)

    return python


@pytest.fixture
def wait_until():
    def wait_until(condition):
        deadline = time.monotonic() + 60
        while not condition():
            assert time.monotonic() < deadline, "the condition never came true"
            time.sleep(0.02)

    return wait_until


@pytest.fixture
def is_gone():
    def is_gone(pid):
        try:
            return psutil.Process(int(pid)).status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return is_gone
