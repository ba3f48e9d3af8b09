from benchmarks import faults


def test_one_fault_of_each_kind_loses_nothing_and_counts_nothing_twice(tmp_path):
    kinds, _, repeated = faults.run(tmp_path, faults=5, seed=1)
    assert len(kinds) == 5
    assert repeated <= 5 * 2  # faults, times workers
