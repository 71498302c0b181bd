import gc
import os
import subprocess
import sys
from pathlib import Path

import pytest

pytest_plugins = [
    f"tests.support.{kind}_fixtures" for kind in ("data", "own", "program", "report", "run")
]

SHARED = Path(__file__).resolve().parents[2] / "shared"

QUICK_COMPILATION = (
    "--xla_backend_optimization_level=0 --xla_llvm_disable_expensive_passes=true "
    "--xla_cpu_parallel_codegen_split_count=1 --xla_cpu_use_fusion_emitters=false"
)


def accepted(flags):
    """XLA ends a process that gives it an unknown flag, and its flags change with its releases."""
    probe = [sys.executable, "-c", "import jax; jax.devices('cpu')"]
    environment = os.environ | {"XLA_FLAGS": flags}
    return subprocess.run(probe, env=environment, capture_output=True).returncode == 0


# Hundreds of programs take a few steps each, so optimising them would be most of the suite's time.
# `make test-optimised` and the notebooks compile as a sweep does, and so does `XLA_FLAGS= pytest`.
if "XLA_FLAGS" not in os.environ:
    choices = (QUICK_COMPILATION, QUICK_COMPILATION.rpartition(" ")[0])
    os.environ["XLA_FLAGS"] = next(filter(accepted, choices), "")

# Tracing makes objects by the million, and the collector would keep rescanning the heap.
gc.set_threshold(100_000, 20, 20)

os.environ["TSJAX_OFFLINE"] = "1"
# Writing a program to the cache takes longer than that compilation.
os.environ["TSJAX_COMPILATION_CACHE"] = ""


@pytest.fixture(scope="session")
def shared():
    """Finds a file of the reference material, which lies beside the checkout or nowhere."""

    def find(relative):
        path = SHARED / relative
        if path.exists():
            return path
        if os.environ.get("CI") == "true" and SHARED.exists():
            pytest.fail(f"../shared exists but lacks {relative}")
        pytest.skip(f"needs ../shared/{relative}, which is not part of the repository")

    return find
