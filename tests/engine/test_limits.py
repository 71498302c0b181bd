"""The memory and the cores that a container or a job allows."""

import os
from types import SimpleNamespace

import psutil
import pytest

from tsjax.engine import limits, runtime

MB = 2**20
CPU = SimpleNamespace(platform="cpu", memory_stats=lambda: None)


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """It has 64 cores and 1,000 MB free, and this process takes 10 MB."""
    monkeypatch.setattr(limits, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(limits, "_GROUPS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(64), raising=False)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=1000 * MB))
    monkeypatch.setattr(psutil.Process, "memory_info", lambda self: SimpleNamespace(rss=10 * MB))
    for name in ("SLURM_MEM_PER_NODE", "SLURM_MEM_PER_CPU"):
        monkeypatch.delenv(name, raising=False)
    return tmp_path


V2 = {
    "membership": "0::/job/step",
    "job/memory.max": 100 * MB,
    "job/memory.current": 50 * MB,
    "job/memory.stat": f"anon 1\ninactive_file {20 * MB}",
    "job/cpu.max": "250000 100000",
    "job/step/memory.max": "max",
    "job/step/memory.current": 50 * MB,
    "job/step/cpu.max": "max 100000",
}
# A container sees its own group at the top, though the kernel names its path on the host.
V1 = {
    "membership": "5:memory:/docker/a\n3:cpu,cpuacct:/docker/a\n0::/",
    "memory/memory.limit_in_bytes": 100 * MB,
    "memory/memory.usage_in_bytes": 50 * MB,
    "memory/memory.stat": f"inactive_file 1\ntotal_inactive_file {20 * MB}",
    "cpu/cpu.cfs_quota_us": 250_000,
    "cpu/cpu.cfs_period_us": 100_000,
}
V1_UNLIMITED = V1 | {"memory/memory.limit_in_bytes": 2**63 - 4096, "cpu/cpu.cfs_quota_us": -1}


@pytest.mark.parametrize(
    ("files", "megabytes", "cores"),
    [({}, 1000, 64), (V2, 70, 3), (V1, 70, 3), (V1_UNLIMITED, 1000, 64)],
)
def test_control_groups_count(machine, files, megabytes, cores):
    for name, text in files.items():
        (machine / name).parent.mkdir(parents=True, exist_ok=True)
        (machine / name).write_text(f"{text}\n")
    assert (runtime.free_memory(CPU), runtime.cores()) == (megabytes * MB, cores)


@pytest.mark.parametrize(
    ("given", "megabytes"),
    [
        ({"MEM_PER_NODE": "300"}, 290),
        ({"MEM_PER_CPU": "50", "CPUS_ON_NODE": "4"}, 190),
        ({"MEM_PER_NODE": "0"}, 1000),
    ],
)
def test_a_jobs_memory_counts(machine, monkeypatch, given, megabytes):
    for name, value in given.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert runtime.free_memory(CPU) == megabytes * MB


@pytest.mark.parametrize(
    ("stats", "free"), [(None, 8 * 2**30), ({"bytes_limit": 9, "bytes_in_use": 2}, 7)]
)
def test_the_hosts_memory_says_nothing_of_a_gpus(machine, stats, free):
    assert runtime.free_memory(SimpleNamespace(platform="gpu", memory_stats=lambda: stats)) == free
