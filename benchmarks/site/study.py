"""A study of three inputs, whose solver is a command that sleeps."""

import json
from pathlib import Path

_STUDY = """
study = {{ seed = 1, strategy = "{strategy}", dispatch = "{dispatch}" }}
inputs.x = {{ distribution = "normal", mean = 0, std = 1, effect = "increases" }}
inputs.y = {{ distribution = "normal", mean = 0, std = 1, effect = "increases" }}
inputs.z = {{ distribution = "normal", mean = 0, std = 1, effect = "increases" }}

[simulator]
command = ["awk", "-f", "deck.awk"]
templates = ["deck.awk"]
{simulator}

[cluster]
host = "127.0.0.1"
{cluster}
"""
_DECK = 'BEGIN { system("%s"); printf "%%.17g\\n", 5 + ({{x}}) + ({{y}}) + ({{z}}) }\n'


def write_study(
    folder: Path,
    wait: str,
    simulator: str = "",
    strategy: str = "uniform",
    dispatch: str = "eager",
    **cluster: object,
) -> Path:
    """`wait` is the shell command that takes a call's time."""
    folder.mkdir()
    (folder / "deck.awk").write_text(_DECK % wait)
    table = "\n".join(f"{key} = {json.dumps(value)}" for key, value in cluster.items())
    text = _STUDY.format(strategy=strategy, dispatch=dispatch, simulator=simulator, cluster=table)
    (folder / "study.toml").write_text(text)
    return folder / "study.toml"
