"""The study file's `[cluster]` table."""

import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator

from mrm_dist.quantities import read_duration, read_memory
from mrm_dist.studyfile.fields import AnyCase, Count, OneOrMore, Table, Texts


def _walltime(given: Any) -> float:
    """Batch systems differ on whether a bare number means seconds or minutes."""
    if re.fullmatch(r"[\d.\s]*", str(given)):
        raise ValueError('must be a duration with its unit, such as "90m" or "02:00:00"')
    return read_duration(given)


def _memory(given: Any) -> int | str:
    if str(given).strip().lower() == "none":
        return "none"
    try:
        return read_memory(given)
    except ValueError as error:
        raise ValueError(f'{error}, or be "none"') from None


def _ports(given: Any) -> tuple[int, int]:
    ends = given if isinstance(given, list | tuple) else []
    if [type(end) for end in ends] != [int, int] or not 0 < ends[0] <= ends[1] < 2**16:
        raise ValueError("must be the first port and the last, up to 65535, as in [40000, 40100]")
    return ends[0], ends[1]


def _word(given: str) -> str:
    if not re.fullmatch(r"[\w.,:@+/=-]+", given):
        raise ValueError("must be one word, with no space or quote")
    return given


def _directive(given: str) -> str:
    if not given.isprintable():
        raise ValueError("must each be one line")
    return re.sub(r"^\s*#(SBATCH|PBS|\$|BSUB|OAR)\s+", "", given)


Walltime = Annotated[float, BeforeValidator(_walltime)]
Word = Annotated[str, AfterValidator(_word)]
Directives = Annotated[list[Annotated[str, AfterValidator(_directive)]], OneOrMore]
Kind = Literal["local", "slurm", "pbs", "sge", "lsf", "htcondor", "oar"]


class ClusterTable(Table):
    kind: Annotated[Kind, AnyCase] = "local"
    workers: Count | None = None
    workers_per_job: Count | None = None
    walltime: Walltime | None = None
    memory: Annotated[int | Literal["none"], BeforeValidator(_memory)] | None = None
    queue: Word | None = None
    account: Word | None = None
    interface: Word | None = None
    host: Word | None = None
    ports: Annotated[tuple[int, int], BeforeValidator(_ports)] | None = None
    prologue: Texts | None = None
    directives: Directives | None = None
    coordinator_walltime: Walltime | None = None
    coordinator_directives: Directives | None = None
