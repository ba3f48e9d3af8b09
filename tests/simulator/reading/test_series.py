"""One value out of many: from a pattern's matches, a table's column or a JSON key."""

import contextlib
import json

import pytest

from mrm_dist.errors import InputError
from mrm_dist.simulator import RunError, Source
from mrm_dist.simulator.execution import STDOUT
from mrm_dist.simulator.processes.clock import Clock
from mrm_dist.simulator.processes.sandbox import Sandbox
from mrm_dist.simulator.program import Attempt
from mrm_dist.simulator.reading import json_key
from mrm_dist.simulator.reading.searcher import BLOCK_BYTES

VALUES = [1.5, 4.25, -6.5, 2.5]
TAKEN = {None: 2.5, "last": 2.5, "first": 1.5, "max": 4.25, "min": -6.5, "max_abs": 6.5}
LOG = "".join(f"step {n}: I = {value} cases\n" for n, value in enumerate(VALUES))
WAYS = {
    "pattern": (LOG, {"pattern": r"I = (\S+)"}),
    "column": ("t,I\n" + "".join(f"0,{value}\n" for value in VALUES), {"column": "I"}),
    "list": (json.dumps({"I": VALUES}), {"key": "I"}),
    "records": (json.dumps([{"I": value} for value in VALUES]), {"key": "[*].I"}),
    "printed by hand": (
        '// run 1\n[{"I": [1.5, 4.25,], "#": "//"},\n{"I": [-6.5, 2.5]},]',
        {"key": "I"},
    ),
    "JSON Lines": ("\n".join(json.dumps({"I": value}) for value in VALUES), {"key": "I"}),
}
CASES = """{"cases": [{"gap": 1}, {"gap": 2e0, "ok": true}, {"gap": "3.5"}], "unused": NaN,
  "a.b": {"gap [mm]": 4}, "none": null, "bad": [1, NaN], "empty": [], "x": 1, "x": 2}"""


@pytest.fixture(scope="module")
def sandbox():
    with contextlib.closing(Sandbox()) as sandbox:
        yield sandbox


@pytest.fixture
def read(folder, write, sandbox):
    def read(text, **keys):
        write(STDOUT, text.encode())
        attempt = Attempt({}, folder, sandbox, Clock(None, lambda: False))
        return Source.checked(**keys).read(attempt)

    return read


@pytest.mark.parametrize(("text", "keys"), WAYS.values(), ids=WAYS)
def test_each_take_reads_its_value(read, text, keys):
    assert {take: read(text, take=take, **keys) for take in TAKEN} == TAKEN


def test_a_file_of_one_number_on_each_line_needs_only_take(read):
    assert read("1.5\n\n 4.25 \n2.5\n", take="max") == 4.25
    with pytest.raises(RunError, match=r"'7 2\.5' is not a number"):
        read("7 2.5\n", take="max")


@pytest.mark.parametrize("shift", range(-9, 2, 2))
def test_a_peak_that_straddles_two_blocks_is_read_whole(read, shift):
    text = "I = 1\n".ljust(BLOCK_BYTES + shift) + "I = 12345\nI = 2\n"
    assert read(text, pattern=r"I = (\S+)", take="max") == 12345


@pytest.mark.parametrize("pattern", [r"I = (\S+)", r"I = +([-\d.]+) cases"])
@pytest.mark.parametrize("bad", ["NaN", "-nan", "*******"])
def test_a_nan_is_an_error_even_if_the_pattern_would_pass_over_it(read, pattern, bad):
    with pytest.raises(RunError, match="number"):
        read(LOG.replace("4.25", bad), pattern=pattern, take="max")


def test_a_nan_elsewhere_in_the_log_is_no_error(read):
    text = f"**** INFO ****\nresidual nan\n{LOG}done"
    assert read(text, pattern=r"I = (\S+)", take="max") == 4.25


def test_a_log_is_an_error_wherever_its_last_line_is_cut(read):
    last = "t = 3, I = 8.750e+02"
    text = f"t = 1, I = 1.250e+02\nt = 2, I = 2.500e+02\n{last}"
    assert read(text, pattern=r"I = (\S+)", take="max") == 875
    for lost in range(1, len(last)):
        with pytest.raises(RunError, match=r"cut off|not a number"):
            read(text[:-lost], pattern=r"I = (\S+)", take="max")


def test_a_pattern_may_not_take_part_of_any_number(read):
    with pytest.raises(RunError, match=r"takes only '1\.5' of '1\.5e3'"):
        read("I = 2.5\nI = 1.5e3\nI = 2.5\n", pattern=r"I = ([\d.]+)", take="max")


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("cases[1].gap", 2),
        ("cases[-1].gap", 3.5),
        ("cases.*.gap", 3.5),
        ("cases[1].ok", 1),
        ('a.b["gap [mm]"]', 4),
        ("['a.b'].*", 4),
    ],
)
def test_a_key_leads_into_json(read, key, value):
    assert read(CASES, key=key) == value


@pytest.mark.parametrize(
    ("text", "key", "said"),
    [
        (CASES, "cases[1].gp", "cases[1] has no key 'gp'; it has the keys gap, ok"),
        (CASES, "case[0].gap", "the JSON has no key 'case'; it has the keys cases, unused"),
        (CASES, "cases[3].gap", "cases has no item [3]; it is a list, from [0] to [2]"),
        (CASES, "cases[*].ok", "cases[0] has no key 'ok'"),
        (CASES, "cases[0]", "cases[0] is not a number; it has the keys gap"),
        (CASES, "none", "none is not a number; it is null"),
        (CASES, "bad", "bad[1] is not a number; it is nan"),
        (CASES, "empty", "has no value under empty"),
        (CASES, "x", "x is given twice"),
        (CASES[:-1], "cases[1].gap", "invalid or cut off"),
        ('{"x": 1}\n{"x": 2', "x", "invalid or cut off"),
        ("[" * 100_000, "x", "nested too deeply"),
        ("[" + "[]," * json_key.MOST_ITEMS, "x", "past the limit"),
    ],
    ids=lambda text: text[-20:],
)
def test_json_that_lacks_the_number_says_what_it_has(read, text, key, said):
    with pytest.raises(RunError) as refusal:
        read(text, key=key, take="max")
    assert said in str(refusal.value)


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"key": "a[x"}, "is no path"),
        ({"key": "a..b"}, "is no path"),
        ({"key": "a", "column": "b"}, "has both column and key"),
        ({"sheet": "a"}, "goes with column"),
    ],
)
def test_keys_that_cannot_work_are_refused(keys, said):
    with pytest.raises(InputError, match=rf"^simulator\.output.* {said}"):
        Source.checked(**keys)


@pytest.mark.parametrize(("text", "keys"), WAYS.values(), ids=WAYS)
def test_the_first_call_shows_what_each_take_would_read(start, shell, write, text, keys):
    write("result", text)
    runner = start(shell("cat result", files=["result"], sources=[Source.checked(**keys)]))
    first, second = (runner.run({"x": 1}, "1") for _ in range(2))
    (warning,) = first.warnings().values()
    assert all(f'"{take}" reads {value}' in warning for take, value in TAKEN.items() if take)
    assert (first.value, second.value, second.warnings()) == (2.5, 2.5, {})


@pytest.mark.parametrize(("numbers", "take"), [("1 2", "last"), ("2 2", None), ("nan 2", None)])
def test_it_does_not_where_there_is_no_choice_to_make(start, shell, numbers, take):
    program = shell(f"echo {numbers}", sources=[Source.checked(pattern=r"(\S+)", take=take)])
    execution = start(program).run({"x": 1}, "1")
    assert (execution.value, execution.warnings()) == (2, {})


def test_what_is_read_is_part_of_the_fingerprint(shell):
    def fingerprint(**keys):
        return shell("true", sources=[Source.checked(**keys)]).fingerprint

    assert fingerprint(pattern="(.)") == fingerprint(pattern="(.)", take="last")
    ways = [{}, {"key": "a"}, {"column": "a"}, {"column": "b"}, {"column": "a", "take": "max"}]
    assert len({fingerprint(**keys) for keys in ways}) == len(ways)
