"""The cores and the GPUs that a worker finds, and a fair share of each."""

import contextlib
import os
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

_GPU_VARIABLES = (
    "ROCR_VISIBLE_DEVICES",
    "CUDA_VISIBLE_DEVICES",
    "HIP_VISIBLE_DEVICES",
    "GPU_DEVICE_ORDINAL",
    "ZE_AFFINITY_MASK",
)
_AMD_DRIVER = Path("/dev/kfd")


def shares_of_cores(workers: int, cores: int) -> list[list[int]]:
    """This process's cores, dealt evenly; all empty if each worker cannot have so many to itself.

    None is left over, so workers of other jobs or studies on the host are not crowded together.
    """
    usable = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set()
    if workers == 1 or len(usable) < workers * cores:
        return [[] for _ in range(workers)]
    ordered = sorted(usable, key=_place)
    ends = [len(ordered) * worker // workers for worker in range(workers + 1)]
    return [ordered[ends[worker] : ends[worker + 1]] for worker in range(workers)]


def pin(cores: Sequence[int]) -> None:
    """Keep this thread, and all that it starts from now on, to these cores if there are any."""
    if cores:
        with contextlib.suppress(OSError):  # A site may forbid it.
            os.sched_setaffinity(0, cores)


def _place(cpu: int) -> tuple[int, ...]:
    """Sorts the hardware threads of one core together, and the cores of one socket."""
    topology = Path(f"/sys/devices/system/cpu/cpu{cpu}/topology")
    try:
        names = "physical_package_id", "core_id"
        return *(int((topology / name).read_text()) for name in names), cpu
    except (OSError, ValueError):
        return 0, cpu, cpu


@dataclass(frozen=True)
class Gpus:
    """Those that a process may use, as each variable that is set lists them."""

    lists: dict[str, list[str]] = field(default_factory=dict)
    nested: bool = False  # With AMD's driver, the other lists count within the first.

    @classmethod
    def visible(cls) -> "Gpus":
        found = {name: os.environ[name] for name in _GPU_VARIABLES if name in os.environ}
        lists = {
            name: [] if text in ("", "-1", "NoDevFiles") else text.replace(" ", "").split(",")
            for name, text in found.items()
        }
        if not lists:
            return cls({"CUDA_VISIBLE_DEVICES": [str(gpu) for gpu in range(_nvidia_gpus())]})
        nested = _GPU_VARIABLES[0] in lists and _AMD_DRIVER.exists()
        return cls({name: devices for name, devices in lists.items() if devices}, nested)

    @property
    def devices(self) -> list[str]:
        return next(iter(self.lists.values()), [])

    def variables_for(self, share: Sequence[str]) -> dict[str, str]:
        """What shows a call these of the `devices`, and no others."""
        positions = [self.devices.index(device) for device in share]
        variables: dict[str, str] = {}
        for name, devices in self.lists.items() if share else ():
            if self.nested and variables:
                variables[name] = ",".join(map(str, range(len(share))))
            elif len(devices) == len(self.devices):
                variables[name] = ",".join(devices[position] for position in positions)
        return variables


def _nvidia_gpus() -> int:
    try:
        listing = subprocess.run(["nvidia-smi", "-L"], capture_output=True, timeout=20).stdout
    except (OSError, subprocess.TimeoutExpired):
        return 0
    return sum(line.startswith(b"GPU ") for line in listing.splitlines())
