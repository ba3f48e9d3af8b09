import pickle
import shutil

import pytest

from mrm_dist.errors import InputError
from mrm_dist.simulator import differ, python_program

X = {"x": 2.0}


@pytest.fixture
def package(write):
    write("model.py", "import helper\ndef g(x): return helper.scale(x)")
    write("helper.py", "def scale(x):\n    from lib.inner import g\n    return g(x)")
    write("lib/__init__.py", "")
    write("lib/inner.py", "from . import table\ndef g(x): return table.FACTOR * x")
    write("lib/table.py", "FACTOR = 3")
    write("plot.py", "")


@pytest.mark.usefixtures("package")
@pytest.mark.parametrize("reference", ["model.py:g", "lib.inner:g"])
@pytest.mark.parametrize("visible", [True, False])
def test_a_file_travels_with_the_modules_that_it_imports(start, folder, reference, visible):
    sent = pickle.dumps(python_program(reference, folder, ["x"]))
    if not visible:
        shutil.rmtree(folder)
    assert start(pickle.loads(sent)).run(X, "1").value == 6


@pytest.mark.usefixtures("package")
def test_the_fingerprint_follows_the_imported_modules_only(folder, write, tmp_path):
    def fingerprint(folder):
        return python_program("model.py:g", folder, ["x"]).fingerprint

    first = fingerprint(folder)
    write("plot.py", "edited = True")
    assert fingerprint(shutil.copytree(folder, tmp_path / "moved")) == first
    write("lib/table.py", "FACTOR = 4")
    assert fingerprint(folder) != first


def test_an_installed_module_is_found(start, folder):
    program = python_program("calendar:isleap", folder, ["year"])
    assert start(program).run({"year": 2024}, "1").value == 1


def test_an_edit_during_a_study_does_not_change_its_simulator(start, python, write):
    program = python("def g(x): return 1")
    write("model.py", "def g(x): return 2")
    assert start(program).run(X, "1").value == 1


def test_data_beside_a_visible_file_is_found(start, python, write, folder):
    write("table", "3")
    source = """
        from pathlib import Path
        AT_IMPORT = float(Path("table").read_text())
        def g(x): return AT_IMPORT * float(Path(__file__).with_name("table").read_text())
    """
    assert start(python(source)).run(X, "1").value == 9
    assert sorted(path.name for path in folder.iterdir()) == ["model.py", "table"]


def test_listed_data_reaches_the_source_and_each_runs_folder(start, python, write, folder):
    write("table", "3")
    source = """
        from pathlib import Path
        BESIDE = float(Path(__file__).with_name("table").read_text())
        def g(x): return BESIDE * float(Path("table").read_text())
    """
    program = python(source, files=["table"])
    shutil.rmtree(folder)
    assert start(program).run(X, "1").value == 9


def test_a_file_may_be_named_like_a_standard_module(start, folder, write):
    write("signal.py", "def g(x): return x")
    assert start(python_program("signal.py:g", folder, ["x"])).run(X, "1").value == 2


def test_user_code_runs_only_in_the_child_and_its_import_error_is_reported(start, folder, write):
    write("lib/__init__.py", "raise RuntimeError('no licence')")
    write("lib/model.py", "def g(x): return x")
    execution = start(python_program("lib.model:g", folder, ["x"])).run(X, "1")
    assert execution.error == "cannot load lib.model:g: RuntimeError: no licence"
    assert "__init__.py" in execution.output


@pytest.mark.parametrize(
    "source",
    [
        "def g(**values): return values['x']",
        "def g(x, y=1, *rest, z=2): return x",
        "g = lambda x: x",
        "def wrap(f): return lambda x: f(x)\n@wrap\ndef g(other): return other",
        "def g(other): pass\ndef g(x): return x",
        "try:\n    from nowhere import g\nexcept ImportError:\n    def g(x): return x",
    ],
)
def test_any_way_of_defining_the_function_is_accepted(start, python, source):
    assert start(python(source)).run(X, "1").value == 2


@pytest.mark.parametrize(
    ("reference", "source", "named"),
    [
        ("model.py", "", "file.py:function"),
        ("modle.py:g", "", "did you mean 'model.py'?"),
        ("no_such.module:g", "", "'no_such.module'"),
        ("json.nothing:g", "", "'json.nothing'"),
        ("model.py:levle", "def level(x): pass", "did you mean 'level'?"),
        ("model:g", "class A:\n    def g(x): pass", "no function 'g'"),
        ("model.py:g", "def g(x:", "line 1"),
        ("model.py:g", "def g(y): pass", "no parameter 'x'"),
        ("model.py:g", "def g(x, /): pass", "keyword arguments"),
        ("model.py:g", "def g(x, *, y): pass", "needs 'y'"),
        ("model.py:g", "async def g(x): pass", "async"),
    ],
)
def test_bad_input_is_refused_by_name_before_any_call(folder, write, reference, source, named):
    write("model.py", source)
    with pytest.raises(InputError, match=r"^simulator\.python: ") as refusal:
        python_program(reference, folder, ["x"])
    assert named in str(refusal.value)


@pytest.mark.parametrize("reference", ["model.py:g", "inhouse.api:g"])
def test_a_change_to_code_outside_the_studys_folder_is_noticed(
    start, folder, write, tmp_path, monkeypatch, reference
):
    write("model.py", "import json, numpy\nfrom inhouse.api import g" * (reference == "model.py:g"))
    package = tmp_path / "elsewhere" / "inhouse"
    package.mkdir(parents=True)
    (package / "api.py").write_text("from . import core\ndef g(x): return core.K")
    for name in ("__init__", "core", "unused"):
        (package / f"{name}.py").write_text("K = 1")
    monkeypatch.syspath_prepend(package.parent)
    before = python_program(reference, folder, ["x"])
    assert len(before.installed) == 3
    (package / "core.py").write_text("K = 22")
    assert differ(before.fingerprint, python_program(reference, folder, ["x"]).fingerprint)
    assert start(before).run({"x": 1}, "1").replaced == str(package / "core.py")
