"""What the benchmarks share: the machine's name, generated data, and timing whole processes."""

import compileall
import dataclasses
import importlib.metadata
import os
import platform
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import psutil

TSJAX = (sys.executable, "-m", "tsjax")


def processor(info: Path = Path("/proc/cpuinfo")) -> str:
    """With its family and model, since virtual machines give many generations one name."""
    lines = info.read_text().splitlines() if info.exists() else []
    facts = {key.strip(): value.strip() for key, _, value in (x.partition(":") for x in lines)}
    name = facts.get("model name") or platform.processor() or platform.machine()
    if "cpu family" in facts and "model" in facts:
        return f"{name} (family {facts['cpu family']}, model {facts['model']})"
    return name


def machine() -> str:
    process = psutil.Process()
    cores = len(process.cpu_affinity()) if hasattr(process, "cpu_affinity") else os.cpu_count()
    return f"{processor()}, {cores} core(s), JAX {importlib.metadata.version('jax')}"


def require_same_device(peer: str) -> None:
    """`peer` is PyTorch's device. A ratio of a GPU to a CPU would say nothing of either library."""
    import jax

    if (jax.default_backend() == "cpu") != (peer == "cpu"):
        raise SystemExit(
            f"JAX would run on {jax.default_backend()} and PyTorch on {peer}. Install both for the "
            "GPU with pip install '.[cuda13,benchmark]', or hide it with CUDA_VISIBLE_DEVICES=''."
        )


def tree_of(release: str, scratch: Path) -> Path:
    """The folder that holds the package `tsjax` of a commit in git's history, or of `now`."""
    home = Path.cwd() if release == "now" else scratch / release
    if not home.exists():
        subprocess.run(["git", "archive", "-o", scratch / "old.zip", release, "tsjax"], check=True)
        shutil.unpack_archive(scratch / "old.zip", home)
        compileall.compile_dir(home, quiet=1)
    return home


def generated(rows: int, channels: int) -> np.ndarray:
    """Hourly cycles with noise. A step's time does not depend on the values."""
    random = np.random.default_rng(0)
    angle = 2 * np.pi * np.arange(rows)[:, None] / 24 + random.uniform(0, 7, channels)
    return np.sin(angle) + random.normal(0, 0.3, (rows, channels))


@dataclasses.dataclass
class Usage:
    seconds: float = 0.0
    peak_megabytes: float = 0.0


def interleaved(
    commands: Sequence[Sequence[str]], turns: Sequence[float], cache: str = ""
) -> list[Usage]:
    """Run the commands in turns of so many seconds each, with all the others suspended.

    Each has the whole machine in its turn, and all meet the same noise. Turns in proportion to
    the expected times make them end together. `cache` is tsjax's compilation cache; by default
    there is none.
    """
    environment = os.environ | {"TSJAX_COMPILATION_CACHE": cache}
    usages = [Usage() for _ in commands]
    running: dict[int, subprocess.Popen[bytes]] = {}
    waiting = list(range(len(commands)))
    try:
        while waiting:
            index = waiting.pop(0)
            start = time.perf_counter()
            if index in running:
                os.killpg(running[index].pid, signal.SIGCONT)
            else:
                running[index] = subprocess.Popen(
                    commands[index], env=environment, stdout=subprocess.DEVNULL, process_group=0
                )
            pid = running[index].pid
            while not (ended := os.wait4(pid, os.WNOHANG))[0]:
                if waiting and time.perf_counter() - start > turns[index]:
                    os.killpg(pid, signal.SIGSTOP)
                    waiting.append(index)
                    break
                time.sleep(0.01)
            usages[index].seconds += time.perf_counter() - start
            if ended[0]:
                running.pop(index).returncode = os.waitstatus_to_exitcode(ended[1])
                usages[index].peak_megabytes = ended[2].ru_maxrss / 1024
                if ended[1]:
                    raise SystemExit(f"Failed: {' '.join(commands[index])}")
    finally:
        for process in running.values():
            os.killpg(process.pid, signal.SIGKILL)
    return usages
