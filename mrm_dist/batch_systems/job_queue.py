"""The jobs that carry one tag: submitting, listing and cancelling them.

Each job's name is a random tag. So a job can be found even if whoever submitted it never learnt
its id, and a later run never cancels an id that has since gone to another job. Whoever submitted
a job also knows it by its id, in case the site renames it.
"""

import contextlib
import getpass
import os
import re
import secrets
from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace
from functools import partial
from pathlib import Path

from mrm_dist.batch_systems.commands import BatchError, persistently, run
from mrm_dist.batch_systems.directives import slurm_options
from mrm_dist.batch_systems.environment import environment_for
from mrm_dist.batch_systems.systems import SYSTEMS, Job, family_of, number_of
from mrm_dist.errors import MrmError, listed


def new_tag() -> str:
    """Nine characters, which is all that some listings show of a name."""
    return f"mrm{secrets.token_hex(3)}"


class Queue:
    """`folder` keeps the names of the Slurm clusters that the jobs went to, for other processes."""

    def __init__(self, kind: str, tag: str, folder: Path) -> None:
        self.tag = tag
        self.shows_ours = False  # A listing has shown a job that was submitted, by any name.
        self._kind = kind
        self._system = SYSTEMS[kind]
        self._clusters_file = folder / f"{tag}.clusters"
        self._known: set[str] = set()  # the families of the jobs that were submitted or seen
        self._last_listed: set[str] | None = None  # the families of all the user's jobs
        self._keeps_names = False  # A listing has shown the tag.
        self._unaccounted = 0  # submissions that may be in the queue, unseen
        self._failure: BatchError | None = None  # The jobs may have been submitted all the same.

    def know(self, jobs: Collection[str]) -> None:
        self._known.update(map(family_of, jobs))

    def submit(self, script: Path, count: int = 1, after: str | None = None) -> list[str]:
        """The ids of the script's `count` jobs. After a failure, the queue is searched first."""
        if self._failure:
            if jobs := self._search(unanswered=self._failure.is_busy):
                return self._accept(jobs)
            self._allow_another(self._failure)
        text = script.read_text(errors="surrogateescape")
        environment, command = environment_for(text), self._system.submit_command
        arguments = command.format(f"./{script.name}").split()
        if self._system.after and after:
            arguments[1:1] = self._system.after.format(after).split()
        if self._kind == "slurm":
            named = [slurm_options(text).get("clusters"), environment.get("SBATCH_CLUSTERS")]
            self._note_clusters(",".join(filter(None, named)))
            if after and self._clusters() and (here := os.environ.get("SLURM_CLUSTER_NAME")):
                arguments.insert(1, f"--clusters={here}")  # where the job that it waits for is
        try:  # From the script's own folder, so that no path has to pass through a directive.
            output = run(arguments, environment, script.parent, "" if "{}" in command else text)
        except BatchError as error:
            self._failure = error
            raise
        with contextlib.suppress(BatchError):
            if jobs := self._system.read_receipt(output, count) or self._search(unanswered=True):
                return self._accept(jobs)
        raise MrmError(
            f"{arguments[0]} reported no error but gave no job id, and the queue shows no job "
            f"named {self.tag}, so no more are submitted. Look for them yourself. It said: "
            f"{output.strip()}"
        )

    def cancel(self, ids: Collection[str]) -> None:
        by_cluster = defaultdict(list)
        for job in ids:
            by_cluster[job.partition(";")[2]].append(number_of(job))
        for cluster, numbers in by_cluster.items():
            command = [self._system.cancel_command, *_on(cluster), *numbers]
            with contextlib.suppress(BatchError):  # Some of them may have ended by themselves.
                persistently(partial(_cancel, command), tries=5)

    def jobs(self, patience: float = 60, tries: int = 1) -> list[Job] | None:
        """None if the system does not answer."""
        try:
            return self.mine(persistently(partial(self.listing, patience), tries))
        except BatchError:
            return None

    def listing(self, patience: float = 60) -> list[Job]:
        """All of this user's jobs."""
        command, jobs = self._system.list_command.format(getpass.getuser()).split(), []
        for cluster in self._clusters() or [""]:
            try:
                text = run([*command, *_on(cluster)], environment_for(), patience=patience)
            except BatchError as error:
                if not re.search("No (unfinished )?job found", str(error)):  # LSF's empty list
                    raise
                text = ""
            found = self._system.read_listing(text)
            jobs += [replace(job, id=f"{job.id};{cluster}") for job in found] if cluster else found
        self._last_listed = {family_of(job.id) for job in jobs}
        self._keeps_names |= any(job.name == self.tag for job in jobs)
        self.shows_ours |= bool(self.mine(jobs))
        return jobs

    def mine(self, jobs: Collection[Job]) -> list[Job]:
        return [job for job in jobs if job.name == self.tag or family_of(job.id) in self._known]

    def _search(self, *, unanswered: bool) -> list[str]:
        """The jobs of a submission that gave no ids."""
        before = self._last_listed
        new = [
            j for j in self.listing() if j.state != "over" and family_of(j.id) not in self._known
        ]
        if found := [job.id for job in new if job.name == self.tag]:
            return found
        strangers = [j.id for j in new if before is not None and family_of(j.id) not in before]
        if strangers and unanswered and not self._keeps_names:
            raise MrmError(
                f"a submission gave no job id, and job {listed(strangers)} has appeared since "
                f"under another name than {self.tag}. The site may rename jobs, so no more are "
                "submitted. Cancel that job unless it is another of yours, and run again"
            )
        return []

    def _allow_another(self, failure: BatchError) -> None:
        """A listing that has never shown a job of ours cannot show that a submission failed."""
        self._unaccounted += failure.is_late and not self.shows_ours
        if self._unaccounted > 1:
            raise MrmError(
                f"two submissions went unanswered ({failure}), and the queue shows no job named "
                f"{self.tag}. The site may have sent them to another cluster, which "
                "cluster.directives should then name, so no more are submitted"
            )

    def _accept(self, jobs: list[str]) -> list[str]:
        self._failure = None
        self.know(jobs)
        self._note_clusters(jobs[0].partition(";")[2])
        return jobs

    def _clusters(self) -> list[str]:
        try:
            return self._clusters_file.read_text().split()
        except (OSError, ValueError):
            return []

    def _note_clusters(self, names: str) -> None:
        if new := set(names.strip("'\"").split(",")) - {"", "all", *self._clusters()}:
            with contextlib.suppress(OSError), self._clusters_file.open("a") as file:
                print(*new, file=file)


def _on(cluster: str) -> list[str]:
    return [f"--clusters={cluster}"] if cluster else []


def _cancel(command: list[str]) -> None:
    try:
        run(command, environment_for())
    except BatchError as error:
        if error.is_passing:
            raise
