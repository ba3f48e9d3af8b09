"""Importing this pays, once, what each `mrm run` pays before its first call."""

import mrm_dist.cli.progress
import mrm_dist.coordinator.pool.connect
import mrm_dist.store.migrations  # noqa: F401
from benchmarks.problems import PROBLEMS
from mrm_dist import Study

Study(PROBLEMS["flood2"].problem, seed=1, strategy="uniform").run(PROBLEMS["flood2"].simulator, 30)
