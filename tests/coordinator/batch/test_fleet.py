"""The jobs of a run, on a model of Slurm that misbehaves, and on a clock that the test winds."""

import random
from types import SimpleNamespace

import pytest

from mrm_dist import MrmError
from mrm_dist.batch_systems.commands import BatchError
from mrm_dist.batch_systems.job_queue import Queue
from mrm_dist.coordinator.batch.fleet import Demand, Fleet
from mrm_dist.coordinator.batch.folder import RunFolder

TAG = "mrm123456"


class Site:
    def __init__(self, folder, wanted, *, name=TAG, blind=False, limit=10**6, arrays=True):
        self.jobs, self.submissions, self.listings = {}, [], []  # the state of each, by its id
        self.now, self.wanted, self.troubles = 0.0, wanted, set()
        self.name, self.blind, self.limit, self.arrays = name, blind, limit, arrays
        self.allowed = wanted
        self.folder = RunFolder(folder / TAG)
        self.folder.create("keys")
        (script := folder / "worker.sh").touch()

        def script_for(count):
            self.count = count
            return script

        self.fleet = Fleet(Queue("slurm", TAG, folder), script_for, self.folder)

    def answer(self, arguments, *_, **__):
        if "down" in self.troubles:
            raise BatchError("Unable to contact slurm controller")
        return getattr(self, arguments[0])(arguments[1:])

    def sbatch(self, _):
        if len(self.jobs) + self.count > self.limit:
            raise BatchError("QOSMaxSubmitJobPerUserLimit")
        if self.count > 1 and not self.arrays:
            raise BatchError("Invalid job array specification")
        self.submissions.append(self.count)
        number = str(len(self.submissions))
        array = [f"{number}_{index + 1}" for index in range(self.count)]
        self.jobs |= dict.fromkeys(array if self.count > 1 else [number], "PD")
        assert len(self.jobs) <= self.allowed
        if "slow" in self.troubles:
            raise BatchError("Socket timed out on send/recv operation")
        return number

    def squeue(self, _):
        self.listings.append(self.now)
        shown = {} if self.blind else self.jobs
        lines = [f"{job},{state},{self.name},None" for job, state in shown.items()]
        return "\n".join([*lines, "9999,R,another,None"])

    def scancel(self, jobs):
        assert "9999" not in jobs
        for job in jobs:
            self.jobs.pop(job, None)

    def start_all(self):
        self.jobs = dict.fromkeys(self.jobs, "R")

    def end(self, job, *, silently=False):
        del self.jobs[job]
        if not silently:
            self.folder.note_ending(job, "")

    def wait(self, seconds):
        for _ in range(seconds):
            self.now += 1
            serving = {job for job, state in self.jobs.items() if state == "R"}
            self.fleet.demand = Demand(self.wanted, serving)
            self.fleet.turn()


@pytest.fixture
def site_with(tmp_path, monkeypatch):
    def build(*given, **habits):
        site = Site(tmp_path, *given, **habits)
        clock = SimpleNamespace(monotonic=lambda: site.now, sleep=lambda _: None)
        monkeypatch.setattr("mrm_dist.batch_systems.job_queue.run", site.answer)
        for module in "batch_systems.commands", "coordinator.batch.fleet":
            monkeypatch.setattr(f"mrm_dist.{module}.time", clock)
        return site

    return build


@pytest.mark.parametrize("name", [TAG, "renamed"])
def test_one_array_is_submitted_and_the_queue_is_listed_once_a_minute_at_most(name, site_with):
    site = site_with(16, name=name)
    site.wait(600)
    assert (site.submissions, site.fleet.queued) == ([16], 16)
    assert len(site.listings) <= 12
    site.start_all()
    site.listings.clear()
    site.wait(600)
    assert (site.submissions, site.listings) == ([16], [])


def test_a_job_that_says_it_has_ended_is_replaced_at_once_and_a_silent_one_when_listed(site_with):
    site = site_with(3)
    site.wait(5)
    site.start_all()
    site.wait(1)
    site.end("1_1")
    site.end("1_2", silently=True)
    site.wait(2)
    assert site.submissions == [3, 1]
    site.wait(60)
    assert site.submissions == [3, 1, 1]


def test_jobs_that_no_listing_shows_are_not_submitted_again(site_with):
    site = site_with(4, blind=True)
    with pytest.raises(MrmError, match=r"no listing of the queue shows it.*No more are submitted"):
        site.wait(200)
    assert site.submissions == [4]


def test_an_unanswered_submission_that_the_site_renames_ends_the_run(site_with):
    site = site_with(4, name="renamed")
    site.troubles.add("slow")
    with pytest.raises(MrmError, match="no more are submitted"):
        site.wait(600)
    assert site.submissions == [4]


def test_a_site_that_neither_answers_nor_shows_its_jobs_is_tried_only_once_more(site_with):
    site = site_with(4, blind=True)
    site.troubles.add("slow")
    site.allowed = 8
    with pytest.raises(MrmError, match=r"two submissions went unanswered.*no more are submitted"):
        site.wait(600)
    assert site.submissions == [4, 4]


@pytest.mark.parametrize(("habits", "jobs"), [({"limit": 10}, 10), ({"arrays": False}, 16)])
def test_a_run_makes_do_with_what_the_site_allows(habits, jobs, site_with):
    site = site_with(16, **habits)
    site.wait(100)
    assert len(site.jobs) == jobs


@pytest.mark.parametrize("seed", range(20))
def test_whatever_befalls_them_the_jobs_never_exceed_what_was_asked(seed, site_with):
    rng = random.Random(seed)
    site = site_with(6, name=rng.choice([TAG, "renamed"]), arrays=rng.random() < 0.7)
    site.wait(20)
    for _ in range(40):
        site.troubles = {rng.choice(["down", "slow" * (site.name == TAG), "", ""])}
        for job, state in list(site.jobs.items()):
            if state == "R" and rng.random() < 0.3:
                site.end(job, silently=rng.random() < 0.5)
            elif rng.random() < 0.5:
                site.jobs[job] = "R"
        site.wait(rng.choice([1, 3, 70]))
    site.troubles.clear()
    site.wait(200)
    assert len(site.jobs) == 6
