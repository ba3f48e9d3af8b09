"""The jobs that carry one tag: submitting, listing and cancelling them.

Each job's name is a random tag. So a job can be found even if whoever submitted it never learnt
its id, and an id that has since gone to another job is never cancelled.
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
from mrm_dist.batch_systems.environment import environment_for, slurm_options
from mrm_dist.batch_systems.systems import SYSTEMS, Job, number_of


def new_tag() -> str:
    """Nine characters, which is all that some listings show of a name."""
    return f"mrm{secrets.token_hex(3)}"


class Queue:
    """`folder` keeps the names of the Slurm clusters that the jobs went to, for other processes."""

    def __init__(self, kind: str, tag: str, folder: Path) -> None:
        self.tag = tag
        self._kind = kind
        self._system = SYSTEMS[kind]
        self._clusters_file = folder / f"{tag}.clusters"
        self._known: set[str] = set()  # the numbers of the jobs that were submitted or seen
        self._in_doubt = False  # A command that failed may have submitted its job all the same.

    def know(self, jobs: Collection[str]) -> None:
        self._known.update(map(number_of, jobs))

    def submit(self, script: Path, after: str | None = None) -> str:
        """The job's id. After a failure, nothing is submitted until the queue has been searched."""
        if self._in_doubt:
            jobs = (job for job in self.mine(self.listing()) if job.state != "over")
            if job := next((job for job in jobs if job.number not in self._known), None):
                return self._accept(job.id)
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
        self._in_doubt = True
        # From the script's own folder, so that no path has to pass through a directive.
        output = run(arguments, environment, script.parent, "" if "{}" in command else text)
        if found := re.search(self._system.receipt, output, re.MULTILINE):
            return self._accept(found[1])
        raise BatchError(f"{arguments[0]} gave no job id: {output.strip()}")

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
        return jobs

    def mine(self, jobs: Collection[Job]) -> list[Job]:
        return [j for j in jobs if j.name == self.tag or (not j.name and j.number in self._known)]

    def _accept(self, job: str) -> str:
        self._in_doubt = False
        self.know([job])
        self._note_clusters(job.partition(";")[2])
        return job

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
