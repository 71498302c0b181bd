"""A real sweep on a stand-in device, which takes an A100's modelled time for each call.

python -m benchmarks.gpu.busy [--trials N] [--model NAME] [--precision TYPE]

The host does all its real work: shuffling, drawing weights, judging, and writing the run folder.
The device computes nothing. Its validation errors are random, so trials stop at different epochs,
somewhat sooner than real ones do.
"""

import argparse
import dataclasses
import functools
import tempfile
import threading
import time
from typing import Any
from unittest import mock

import jax
import numpy as np

import tsjax
from benchmarks.common import machine
from benchmarks.gpu.compiling import Compiled, compiled
from benchmarks.gpu.targets import A100, load_compiler
from tsjax.engine import runtime
from tsjax.engine.family import Family
from tsjax.engine.programs import Program
from tsjax.spec.grid import expand
from tsjax.train.cost import nbytes
from tsjax.train.evaluation import Sums

LANES = 64
BUS_BYTES_A_SECOND = 25e9  # PCIe 4.0 with 16 links.
SMALL_COMPILATION_SECONDS = 1.0


@dataclasses.dataclass
class Pending:
    """A result that the device has not reached yet."""

    value: np.ndarray
    ready_at: float

    def block_until_ready(self) -> "Pending":
        if (seconds := self.ready_at - time.perf_counter()) > 0:
            time.sleep(seconds)
        return self

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.asarray(self.block_until_ready().value, dtype)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.value.shape


class StandIn:
    """Does one call after another. Only training and scoring count as busy."""

    def __init__(self, train: Compiled, score: Compiled, horizon: int) -> None:
        self.costs, self.horizon = {"train_steps": train, "score_batch": score}, horizon
        self.busy = self.free_at = self.first_call = 0.0
        self.random = np.random.default_rng(0)
        self.lock = threading.Lock()

    def compile(self, program: Program, *arguments: Any) -> Any:
        cost = self.costs.get(program.name)
        time.sleep(cost.seconds if cost else SMALL_COMPILATION_SECONDS)
        executable = functools.partial(getattr(self, program.name))
        executable.memory_analysis = lambda: None
        return executable

    def queue(self, seconds: float, useful: bool = False) -> float:
        with self.lock:
            now = time.perf_counter()
            self.first_call = self.first_call or now
            self.free_at = max(now, self.free_at) + seconds
            self.busy += seconds * useful
            return self.free_at

    def train_steps(self, state: Any, rest: Any, rows: Any) -> Any:
        lanes, steps, _ = rest[1].origins.shape
        seconds = 1e-6 * self.costs["train_steps"].modelled_us * steps * lanes / LANES
        return state, Pending(np.zeros(lanes), self.queue(seconds, useful=True))

    def score_batch(self, weights: Any, rest: Any, rows: Any) -> Sums:
        lanes, windows = rest[1].origins.shape
        seconds = 1e-6 * self.costs["score_batch"].modelled_us * lanes / LANES
        ready_at = self.queue(seconds, useful=True)
        by_window = 1 + self.random.random((lanes, 3, windows), np.float32)
        by_step = np.ones((lanes, 3, self.horizon), np.float32)
        return Sums(Pending(by_window, ready_at), Pending(by_step, ready_at))

    def keep_best(self, best: Any, rest: Any, _: None) -> Any:
        self.queue(3 * nbytes(best) / A100.facts["memory_bandwidth"])
        return best

    def put_lane(self, stacked: Any, rest: Any, _: None) -> Any:
        staged = jax.tree.map(np.array, rest[0])  # As the runtime copies into pinned memory.
        self.queue(nbytes(staged) / BUS_BYTES_A_SECOND)
        return stacked

    def take_lane(self, stacked: Any, rest: Any, place: int) -> Any:
        own = jax.tree.map(lambda x: np.asarray(x)[place], stacked)
        ready_at = self.queue(nbytes(own) / BUS_BYTES_A_SECOND)
        return jax.tree.map(lambda x: Pending(x, ready_at), own)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--trials", type=int, default=256)
    parser.add_argument("--model", default="tqnet")
    parser.add_argument("--precision", default="float32")
    options = parser.parse_args()
    load_compiler()
    settings = {"data": "ETTh1", "model": options.model, "precision": options.precision}
    grid = expand(settings | {"horizon": 96}, {})
    family = Family(grid.trials, *grid.datasets.values())
    device = StandIn(*(compiled(family, A100, LANES, scoring) for scoring in (False, True)), 96)
    with (
        mock.patch.object(Program, "_compile", lambda *arguments: device.compile(*arguments)),
        mock.patch.object(runtime, "is_accelerator", lambda _: True),
        mock.patch.object(runtime, "free_memory", lambda _: A100.facts["device_memory_size"]),
        tempfile.TemporaryDirectory() as out,
    ):
        start, quiet = time.perf_counter(), {"progress": False, "report": False}
        run = tsjax.sweep(**settings, horizon=96, seed=range(options.trials), out=out, **quiet)
        end, table, (timing,) = time.perf_counter(), run.results, run.timings.itertuples()
        files = sum(path.is_file() for path in run.path.rglob("*"))
    if set(table["status"]) != {"done"}:
        raise SystemExit(f"Some trials did not finish: {set(table['reason'].dropna())}")
    print(
        f"{machine()}, with a modelled A100\n"
        f"{len(table)} trials, {table['epochs'].sum():,} epochs, {files:,} files\n"
        f"device busy for {device.busy:.1f} s (modelled): "
        f"{device.busy / (end - device.first_call):.1%} of the {end - device.first_call:.1f} s "
        f"from its first call to the sweep's end, and {device.busy / (end - start):.1%} of the "
        f"whole {end - start:.1f} s\n"
        f"the sweep's own record: {timing.device:.1%} in device calls, {timing.compiling:.1%} "
        f"compiling, {timing.waiting:.1%} waiting"
    )


if __name__ == "__main__":
    main()
