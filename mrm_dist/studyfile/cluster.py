"""The study file's `[cluster]` table."""

from typing import Annotated, Literal

from mrm_dist.studyfile.fields import AnyCase, Count, Table


class ClusterTable(Table):
    kind: Annotated[Literal["local"], AnyCase] = "local"
    workers: Count | None = None
