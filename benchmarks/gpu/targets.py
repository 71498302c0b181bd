"""GPUs that XLA can compile for without having one."""

import dataclasses
import functools
import importlib.util
import os
import sys
from pathlib import Path

import jax
from jax.experimental import topologies

# Where `make gpu-compiler` puts CUDA's plugin. Installed beside JAX, it would look for a driver
# at every start.
PLUGIN = Path(sys.prefix) / "gpu-compiler"


@dataclasses.dataclass(frozen=True, eq=False)
class Gpu:
    name: str
    generation: int
    peak_flops: dict[str, float]
    """Of dense products in each precision, from NVIDIA's data sheets."""
    facts: dict[str, float]
    """OpenXLA's description of it."""

    def microseconds(self, flops: float, moved: float, precision: str) -> float:
        """The roofline: a lower bound, which leaves out launches and imperfect kernels."""
        seconds = flops / self.peak_flops[precision], moved / self.facts["memory_bandwidth"]
        return 1e6 * max(seconds)

    @functools.cached_property
    def devices(self) -> list[jax.Device]:
        """They can be compiled for, and run nothing."""
        facts = " ".join(f"{name}: {value}" for name, value in (_SHARED | self.facts).items())
        description = (
            f"gpu_device_info {{ {facts} cuda_compute_capability {{ major: {self.generation} }} }} "
            'platform_name: "CUDA" dnn_version_info { major: 9 minor: 10 } '
            f'device_description_str: "{self.name}"'
        )
        topology = topologies.get_topology_desc(
            platform="cuda", target_config=description, topology="1x1x1"
        )
        return topology.devices


def load_compiler() -> None:
    """Call this before anything else uses JAX."""
    if PLUGIN.is_dir():
        sys.path.append(str(PLUGIN))
        tools = [str(ptxas.parent) for ptxas in PLUGIN.glob("nvidia/*/bin/ptxas")]
        os.environ["PATH"] = os.pathsep.join([*tools, os.environ.get("PATH", "")])
    if not any(importlib.util.find_spec(f"jax_cuda{major}_plugin") for major in (12, 13)):
        raise SystemExit("This needs JAX's CUDA plugin, but no GPU. Run: make gpu-compiler")
    jax.config.update("jax_platforms", "cpu")
    jax.devices()


_SHARED = {
    "threads_per_block_limit": 1024,
    "threads_per_warp": 32,
    "threads_per_core_limit": 2048,
    "shared_memory_per_block": 49152,
    "block_dim_limit_x": 2147483647,
    "block_dim_limit_y": 65535,
    "block_dim_limit_z": 65535,
    "registers_per_core_limit": 65536,
    "registers_per_block_limit": 65536,
}
A100 = Gpu(
    "A100",
    8,
    {"float32": 19.5e12, "tensorfloat32": 156e12, "bfloat16": 312e12},
    {
        "core_count": 108,
        "fpus_per_core": 64,
        "clock_rate_ghz": 1.41,
        "memory_bandwidth": 2039040000000,
        "device_memory_size": 85100068864,
        "l2_cache_size": 41943040,
        "shared_memory_per_core": 167936,
        "shared_memory_per_block_optin": 166912,
    },
)
H100 = Gpu(
    "H100",
    9,
    {"float32": 67e12, "tensorfloat32": 495e12, "bfloat16": 989e12},
    {
        "core_count": 132,
        "fpus_per_core": 128,
        "clock_rate_ghz": 1.98,
        "memory_bandwidth": 3352320000000,
        "device_memory_size": 84942979072,
        "l2_cache_size": 52428800,
        "shared_memory_per_core": 233472,
        "shared_memory_per_block_optin": 232448,
    },
)
GPUS = {gpu.name: gpu for gpu in (A100, H100)}
