"""What Linux's control groups and Slurm allow this process, as in a container or a job."""

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path

import psutil

_MEMBERSHIP = Path("/proc/self/cgroup")
_GROUPS = Path("/sys/fs/cgroup")
# For cgroup v2 and v1: the limit, the use, and that part of the use which the kernel can take back.
_MEMORY = (
    ("memory.max", "memory.current", "inactive_file"),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
)
_QUOTA_AND_PERIOD = (("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us"))


def memory_left() -> Iterator[int]:
    """The bytes that remain under each limit."""
    for group in _groups("memory"):
        for limit, used, spare in _MEMORY:
            with contextlib.suppress(OSError, ValueError):  # No limit is no file, or "max".
                most, taken = map(int, _words(group, limit, used))
                words = _words(group, "memory.stat")
                counts = dict(zip(words[::2], words[1::2], strict=True))
                yield most - taken + int(counts.get(spare, 0))
    # Slurm may enforce its limit without a control group.
    of_cpus = _slurm("MEM_PER_CPU") * _slurm("CPUS_ON_NODE")
    if megabytes := _slurm("MEM_PER_NODE") or of_cpus:
        yield megabytes * 2**20 - psutil.Process().memory_info().rss


def core_quotas() -> Iterator[int]:
    """The cores that each quota of CPU time can keep busy."""
    for group in _groups("cpu"):
        for names in _QUOTA_AND_PERIOD:
            with contextlib.suppress(OSError, ValueError):
                quota, period = map(int, _words(group, *names))
                if quota > 0:
                    yield math.ceil(quota / period)


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's groups and of those above them, whose limits hold too."""
    with contextlib.suppress(OSError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                root, group = _GROUPS / (controllers and controller), Path(path.lstrip("/"))
                yield from (root / part for part in (group, *group.parents))


def _words(group: Path, *names: str) -> list[str]:
    return [word for name in names for word in (group / name).read_text().split()]


def _slurm(name: str) -> int:
    text = os.environ.get(f"SLURM_{name}", "")
    return int(text) if text.isdecimal() else 0
