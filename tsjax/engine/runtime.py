"""What the engine asks of the machine and of XLA."""

import contextlib
import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import jax
import platformdirs
import psutil

_CACHE_BYTES = 2**30
_NVIDIA_DEVICES = Path("/dev")


class Speed(NamedTuple):
    """Round figures for planning. No result depends on them."""

    flops: float
    compile_seconds: float


def speed(accelerator: bool) -> Speed:
    """Of an A100 in float32, or of one core."""
    return Speed(2e13, 10.0) if accelerator else Speed(5e10, 3.0)


def is_accelerator(device: jax.Device) -> bool:
    return device.platform != "cpu"


def has_tensor_cores(device: jax.Device) -> bool:
    """Those for TensorFloat-32, which NVIDIA's GPUs have from compute capability 8.0."""
    major, dot, _ = str(getattr(device, "compute_capability", "")).partition(".")
    return device.platform == "gpu" and bool(dot) and major.isdecimal() and int(major) >= 8


def _platforms() -> str:
    return jax.config.values["jax_platforms"] or ""


def overlooks_gpu(devices: Sequence[jax.Device]) -> bool:
    """Whether these are CPUs beside an NVIDIA card that nobody has put out of use."""
    hidden = os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1", "NoDevFiles")
    if is_accelerator(devices[0]) or _platforms().startswith("cpu") or hidden:
        return False
    # A Slurm job sees the device files of its node's cards even if it was given none.
    if "SLURM_JOB_ID" in os.environ and "CUDA_VISIBLE_DEVICES" not in os.environ:
        return False
    return any(_NVIDIA_DEVICES.glob("nvidia[0-9]*"))


def use_compilation_cache() -> None:
    """Keep compiled programs on disk, unless the user has set JAX's cache up or turned this off."""
    default = str(platformdirs.user_cache_path("tsjax") / "compiled")
    folder = os.environ.get("TSJAX_COMPILATION_CACHE", default)
    if not folder or jax.config.values["jax_compilation_cache_dir"]:
        return
    jax.config.update("jax_compilation_cache_dir", folder)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
    if jax.config.values["jax_compilation_cache_max_size"] < 0:
        jax.config.update("jax_compilation_cache_max_size", _CACHE_BYTES)
    # JAX stores nothing more once an entry lacks its time of last use, as those from an unbounded
    # cache or a killed process do. An empty file reads as the oldest time.
    with contextlib.suppress(OSError):
        names = {path.name for path in Path(folder).iterdir()}
        keys = (name.removesuffix("-cache") for name in names if name.endswith("-cache"))
        for name in {f"{key}-atime" for key in keys} - names:
            Path(folder, name).touch()


def allow_many_open_files() -> None:
    """Each claimed trial holds a lock file open, and several GPUs claim more than 1,024."""
    with contextlib.suppress(ImportError, OSError, ValueError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 <= soft < 8192:
            wanted = 8192 if hard < 0 else min(8192, hard)
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


def cores() -> int:
    """The CPU cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def free_memory(device: jax.Device) -> int:
    """The bytes that a device can still give."""
    stats = device.memory_stats() or {}
    if "bytes_limit" in stats:
        return stats["bytes_limit"] - stats.get("bytes_in_use", 0)
    return psutil.virtual_memory().available


def is_out_of_memory(error: BaseException) -> bool:
    text = str(error).lower()
    return isinstance(error, MemoryError) or "resource_exhausted" in text or "out of memory" in text
