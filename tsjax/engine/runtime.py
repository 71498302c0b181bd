"""What the engine asks of the machine and of XLA."""

import os

import jax
import platformdirs
import psutil


def use_compilation_cache() -> None:
    """Keep compiled programs on disk, unless the user has set JAX's cache up or turned this off."""
    default = str(platformdirs.user_cache_path("tsjax") / "compiled")
    folder = os.environ.get("TSJAX_COMPILATION_CACHE", default)
    if folder and not jax.config.values["jax_compilation_cache_dir"]:
        jax.config.update("jax_compilation_cache_dir", folder)
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)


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
