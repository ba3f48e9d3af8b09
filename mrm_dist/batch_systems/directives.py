"""Reading a user's directives, and refusing those that would undo mrm-dist's own."""

import re
import shlex
from collections.abc import Iterable, Iterator, Sequence

from mrm_dist.errors import InputError

_SLURM_LETTERS = {
    "A": "account",
    "C": "constraint",
    "G": "gpus",
    "J": "job-name",
    "M": "clusters",
    "N": "nodes",
    "W": "wait",
    "a": "array",
    "c": "cpus-per-task",
    "m": "distribution",
    "n": "ntasks",
    "p": "partition",
    "q": "qos",
    "t": "time",
}
# What each kind of option would undo, and a pattern for each system's, as "name value".
_CONFLICTS = {
    "renames the jobs, and mrm-dist finds its jobs by their name; remove it": {
        "slurm": r"jo(b(-(n(a(me?)?)?)?)?)? .*",  # Slurm takes any unambiguous abbreviation.
        "pbs": r"N .*",
        "sge": r"N .*",
        "lsf": r"J .*",
        "htcondor": r"(\+|my\.)?(job_?)?batch_?name .*",
        "oar": r"(n|name) .*",
    },
    "multiplies the jobs, and mrm-dist makes its own arrays; remove it, and set cluster.workers": {
        "slurm": r"ar(r(ay?)?)? .*",
        "pbs": r"[Jt] .*",
        "sge": r"t .*",
        "htcondor": r"queue .*",
        "oar": r"array(-param-file)? .*",
    },
    "keeps the submitting command from answering with a queued job's id; remove it": {
        "slurm": r"(wait|test-only|quiet|Q) .*",
        "pbs": r"[Iz] .*|W .*block=[Tt].*",
        "sge": r"sync y.*|verify .*",
        "lsf": r"(K|I[SXps]*) .*",
        "oar": r"(I|interactive) .*",
    },
    "replaces the job's script; remove it, and put shell lines in cluster.prologue": {
        "slurm": r"wrap .*",
        "htcondor": r"(executable|arguments) .*",
    },
}
_RESIZES = {
    "slurm": r"(ntasks|ntasks-per-node|cpus-per-task) .*|nodes (?!1$).*",
    "lsf": r"n .*",
    "htcondor": r"request_?cpus .*",
}
_CORES = {"pbs": r"l .*\bncpus=(\d+).*", "sge": r"pe \S+ (\d+)"}
_WALLTIME = {
    "slurm": r"time .*",
    "pbs": r"l .*\bwalltime=.*",
    "sge": r"l .*\bh_rt=.*",
    "lsf": r"W .*",
    "oar": r"(l|resource) .*\bwalltime=.*",
}


def options_in(kind: str, lines: Iterable[str]) -> Iterator[tuple[str, str]]:
    """Each option's name, with no dash, and its value. Slurm's letters become their long names."""
    for line in lines:
        if kind == "htcondor":
            key, value = setting_in(line)
            yield key.lower(), value
            continue
        found: list[list[str]] = []
        for word in _words(line):
            if word.startswith("--"):
                found.append(word[2:].split("=", 1))
            elif word.startswith("-") and kind in ("sge", "lsf"):
                found.append([word[1:]])
            elif word.startswith("-"):
                name = _SLURM_LETTERS.get(word[1:2]) if kind == "slurm" else None
                found.append([name or word[1:2], word[2:]])
            elif found:
                found[-1].append(word)
        yield from ((name, " ".join(values).strip()) for name, *values in found)


def slurm_options(script: str) -> dict[str, str]:
    return dict(options_in("slurm", re.findall(r"^#SBATCH(.*)", script, re.MULTILINE)))


def setting_in(directive: str) -> tuple[str, str]:
    """Of HTCondor."""
    key, equals, value = directive.partition("=")
    if not equals:
        raise InputError(
            f'cluster.directives for HTCondor are like "key = value", got {directive!r}'
        )
    return key.strip(), value.strip()


def refuse_conflicts(kind: str, key: str, directives: Sequence[str]) -> None:
    """`key` is the study file's, for the message."""
    for consequence, patterns in _CONFLICTS.items():
        if found := _first(kind, directives, patterns):
            raise InputError(f"cluster.{key} has {found[0]!r}, which {consequence}")


def refuse_other_size(kind: str, directives: Sequence[str], cores: int) -> None:
    """For a job that several workers share, and that needs so many cores on one node."""
    theirs = _first(kind, directives, _CORES)
    if found := _first(kind, directives, _RESIZES) or (
        theirs if theirs and int(theirs[1][1]) < cores else None
    ):
        raise InputError(
            f"cluster.directives has {found[0]!r}, but cluster.workers_per_job needs {cores} cores "
            "on one node and asks for them itself; change or remove that directive"
        )


def walltime_among(kind: str, directives: Sequence[str]) -> str | None:
    found = _first(kind, directives, _WALLTIME)
    return found[0] if found else None


def _first(
    kind: str, directives: Sequence[str], patterns: dict[str, str]
) -> tuple[str, re.Match[str]] | None:
    for directive in directives if kind in patterns else ():
        for option in options_in(kind, [directive]):
            if found := re.fullmatch(patterns[kind], " ".join(option)):
                return directive, found
    return None


def _words(line: str) -> list[str]:
    try:
        return shlex.split(line, comments=False)
    except ValueError:  # The batch system will have its own say on an open quote.
        return line.split()
