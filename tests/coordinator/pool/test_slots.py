"""Calls on one node never share a number, a core or a GPU."""

import os
from types import SimpleNamespace

import pytest

from mrm_dist.coordinator.pool.slots import KnownWorker, Slots
from mrm_dist.coordinator.worker.hardware import Gpus, shares_of_cores
from tests.support import MARGIN, mrm, write_study


def admit(slots, node, devices="", job="1", room=1):
    gpus = Gpus({"CUDA_VISIBLE_DEVICES": list(devices)})
    about = SimpleNamespace(node=node, gpus=gpus, grant=job, trouble=None)
    slots.admit(worker := KnownWorker("", about, room, 0.0))
    return worker


def given(worker):
    return [tuple(slot.variables.values()) for slot in worker.slots]


def test_a_worker_that_finds_no_gpu_waits_for_those_of_one_that_leaves():
    slots = Slots(gpus=2)
    first, second, third = (admit(slots, "a", "45678") for _ in range(3))
    assert [given(w) for w in (first, second, third)] == [[("0", "4,5")], [("1", "6,7")], []]
    slots.dismiss(first)
    assert (given(third), slots.count) == ([("0", "4,5")], 2)


def test_numbers_are_of_the_node_and_gpus_of_the_job():
    slots = Slots(gpus=1)
    places = ("a", "01", "1", 2), ("a", "0", "2"), ("b", "0", "3")
    assert [given(admit(slots, *place)) for place in places] == [
        [("0", "0"), ("1", "1")],
        [("2", "0")],
        [("0", "0")],
    ]


@pytest.mark.parametrize(("workers", "cores"), [(2, 1), (3, 2), (4, 2)])
def test_cores_are_dealt_out_whole(workers, cores, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(4, 12)))
    shares = shares_of_cores(workers, cores)
    assert sorted(core for share in shares for core in share) == [*range(4, 12)]
    assert min(map(len, shares)) >= cores
    assert shares_of_cores(workers, 5) == [[]] * workers


def test_more_local_workers_than_gpus_are_refused(tmp_path, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "3")
    done = mrm("run", write_study(tmp_path, text=f"{MARGIN}gpus = 1"), "--workers", 2)
    assert (done.exit_code, "this machine shows 1; run fewer" in done.stderr) == (2, True)
