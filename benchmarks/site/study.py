"""A study of three inputs, for a solver that waits and then adds them to 5."""

import json
from pathlib import Path

_STUDY = """
study = {{ seed = 1, strategy = "{strategy}", dispatch = "{dispatch}" }}
inputs.x = {{ distribution = "normal", mean = 0, std = 1, effect = "increases" }}
inputs.y = {{ distribution = "normal", mean = 0, std = 1, effect = "increases" }}
inputs.z = {{ distribution = "normal", mean = 0, std = 1, effect = "increases" }}

[simulator]
{simulator}

[cluster]
host = "127.0.0.1"
{cluster}
"""


def write_study(
    folder: Path,
    simulator: str,
    strategy: str = "uniform",
    dispatch: str = "eager",
    **cluster: object,
) -> Path:
    """`simulator` has the lines of that table."""
    folder.mkdir()
    table = "\n".join(f"{key} = {json.dumps(value)}" for key, value in cluster.items())
    text = _STUDY.format(strategy=strategy, dispatch=dispatch, simulator=simulator, cluster=table)
    (folder / "study.toml").write_text(text)
    return folder / "study.toml"
