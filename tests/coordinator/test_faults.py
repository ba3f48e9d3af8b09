import pytest

from benchmarks.faults import kinds
from tests.support import require


@pytest.mark.parametrize("site", ["dask", "blind"])
def test_one_fault_of_each_kind_loses_nothing_and_repeats_only_a_killed_call(site, tmp_path):
    require("cc")
    tally = kinds.endure(tmp_path, site, kinds.KINDS[site], seed=1)
    assert tally.kinds.total() == len(kinds.KINDS[site])
    assert tally.repeated <= 1
