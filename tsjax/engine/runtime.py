"""What the engine asks of the machine and of XLA."""

import contextlib
import itertools
import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import jax
import platformdirs
import psutil

from tsjax.engine import cache, limits
from tsjax.paths import expanded_path

WHICH_EXTRA = "cuda13 extra (cuda for a V100 or an older card, and for drivers before 580)"

# JAX's default for each setting, and ours.
_CACHE_SETTINGS = {
    "jax_compilation_cache_max_size": (-1, 2**30),
    "jax_persistent_cache_min_compile_time_secs": (1.0, 0.0),
    # XLA's cache of autotuning has no bound, and a failed write to it fails the compilation.
    "jax_persistent_cache_enable_xla_caches": ("xla_gpu_per_fusion_autotune_cache_dir", "none"),
}
_NVIDIA_DEVICES = Path("/dev")
_NO_CARDS = ("", "-1", "NoDevFiles")
# A pack that this makes too wide is halved when it runs out of memory.
_BYTES_OF_A_SILENT_DEVICE = 8 * 2**30
# CUDA's libraries allocate for themselves, and each has its own words for failing to.
_OUT_OF_MEMORY = (
    *("resource exhausted", "out of memory", "failed to allocate", "bad alloc"),
    *("alloc failed", "allocation failed"),
    *("failed to create cufft batched plan", "failed to initialize blas support"),
)


class Speed(NamedTuple):
    """Round figures for planning, a second's work and a compilation. No result depends on them."""

    flops: float
    bytes: float
    compile_seconds: float


def speed(accelerator: bool) -> Speed:
    """Of an A100 in float32, or of one core."""
    return Speed(2e13, 2e12, 10.0) if accelerator else Speed(5e10, 5e9, 3.0)


def is_accelerator(device: jax.Device) -> bool:
    return device.platform != "cpu"


def has_tensor_cores(device: jax.Device) -> bool:
    """Those for TensorFloat-32, which NVIDIA's GPUs have from compute capability 8.0."""
    major, dot, _ = str(getattr(device, "compute_capability", "")).partition(".")
    return device.platform == "gpu" and bool(dot) and major.isdecimal() and int(major) >= 8


def _platforms() -> str:
    return jax.config.values["jax_platforms"] or ""


def nvidia_cards() -> tuple[str, ...]:
    """The names by which CUDA knows the cards that this process may use. It starts no backend."""
    if (named := os.environ.get("CUDA_VISIBLE_DEVICES")) is None:
        return tuple(str(number) for number, _ in enumerate(_NVIDIA_DEVICES.glob("nvidia[0-9]*")))
    # CUDA reads the list as far as its first invalid name.
    names = (name.strip() for name in named.split(","))
    return tuple(itertools.takewhile(lambda name: name not in _NO_CARDS, names))


def overlooks_gpu(devices: Sequence[jax.Device]) -> bool:
    """Whether these are CPUs beside an NVIDIA card that nobody has put out of use."""
    hidden = os.environ.get("CUDA_VISIBLE_DEVICES") in _NO_CARDS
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
    folder = str(expanded_path(folder)) if folder.startswith("~") else folder
    jax.config.update("jax_compilation_cache_dir", folder)
    for name, (of_jax, ours) in _CACHE_SETTINGS.items():
        if name.upper() not in os.environ and jax.config.values.get(name) == of_jax:
            jax.config.update(name, ours)
    cache.serve(folder)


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
        return min([len(os.sched_getaffinity(0)), *limits.core_quotas()])
    return os.cpu_count() or 1


def free_memory(device: jax.Device) -> int:
    """The bytes that a device can still give."""
    stats = device.memory_stats() or {}
    if stats.get("bytes_limit"):
        return stats["bytes_limit"] - stats.get("bytes_in_use", 0)
    if is_accelerator(device):
        return _BYTES_OF_A_SILENT_DEVICE
    return max(0, min([psutil.virtual_memory().available, *limits.memory_left()]))


def is_out_of_memory(error: BaseException) -> bool:
    text = str(error).lower().replace("_", " ")
    return isinstance(error, MemoryError) or any(words in text for words in _OUT_OF_MEMORY)
