"""The versions, devices and variables that a bug report needs."""

import collections
import importlib.metadata
import os
import platform

import jax

from tsjax.engine import runtime
from tsjax.wording import counted

_PACKAGES = ("tsjax", "jax", "jaxlib", "flax", "optax", "orbax-checkpoint", "numpy", "pandas")
_PLUGINS = ("jax-cuda12-plugin", "jax-cuda13-plugin", "libtpu")
# Only these are shown, since other variables may hold secrets or the user's paths.
_VARIABLES = (
    *(
        "JAX_PLATFORMS",
        "JAX_ENABLE_X64",
        "JAX_NUM_CPU_DEVICES",
        "CUDA_VISIBLE_DEVICES",
        "XLA_FLAGS",
        "XLA_CLIENT_MEM_FRACTION",
    ),
    *(f"XLA_PYTHON_CLIENT_{name}" for name in ("PREALLOCATE", "MEM_FRACTION", "ALLOCATOR")),
)


def software() -> list[str]:
    """Lines that need no device, so that they are there even if none starts."""
    versions = []
    for name in (*_PACKAGES, *_PLUGINS):
        try:
            versions.append(f"{name} {importlib.metadata.version(name)}")
        except importlib.metadata.PackageNotFoundError:
            continue
    variables = [f"{name}={os.environ[name]}" for name in _VARIABLES if name in os.environ]
    return [
        ", ".join(versions),
        f"Python {platform.python_version()} on {platform.platform()}, "
        f"{counted(runtime.cores(), 'core')}",
        f"Variables: {', '.join(variables) or 'none'}",
    ]


def hardware() -> list[str]:
    devices = jax.local_devices()
    kinds = collections.Counter(device.device_kind for device in devices)
    details = [f"{count} x {kind}" for kind, count in kinds.items()]
    if capability := getattr(devices[0], "compute_capability", None):
        details.append(f"compute capability {capability}")
    details.append(f"{runtime.free_memory(devices[0]) / 1e9:.1f} GB free")
    if runtime.is_accelerator(devices[0]):
        details.append(" ".join(devices[0].client.platform_version.split()))
    return [f"Devices: {', '.join(details)}"]
