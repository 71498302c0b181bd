"""A device that computes nothing, and takes an A100's modelled time for each call of a sweep.

Each program is really compiled for an A100, and the host does all its real work: planning, tracing,
shuffling, drawing weights, judging, and writing the run folder. Validation errors are random, so
trials stop at different epochs, somewhat sooner than real ones do.

It uses only what the engine has had since release 6401b46, so that it can run that too.
"""

import collections
import contextlib
import dataclasses
import functools
import hashlib
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import jax
import numpy as np

from benchmarks.gpu.hlo import Module
from benchmarks.gpu.targets import A100
from tsjax.engine import runtime
from tsjax.engine.programs import Program
from tsjax.train.cost import nbytes, product_flops
from tsjax.train.evaluation import Sums

BUS_BYTES_A_SECOND = 25e9  # PCIe 4.0 with 16 links.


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
    """Does one call after another. Only training and scoring count as busy.

    JAX cannot load a cached program without its GPU. So `cache` keeps each program's modelled time,
    under a digest of its text and options, and finding it there takes no time.
    """

    def __init__(self, cache: Path, precision: str = "float32") -> None:
        self.cache, self.precision = cache, precision
        self.busy = self.free_at = self.first_call = 0.0
        self.compiled: collections.Counter[str] = collections.Counter()
        """How many programs of each name were not in the cache."""
        self.random = np.random.default_rng(0)
        self.lock = threading.Lock()
        self._under_way: dict[Path, threading.Lock] = collections.defaultdict(threading.Lock)

    @contextlib.contextmanager
    def in_use(self) -> Iterator[None]:
        """Sweeps inside it run on this device."""
        make, mesh = Program.__init__, jax.sharding.Mesh(np.array(A100.devices), ("lane",))

        def for_the_gpu(program: Any, name: str, on_device: Any, **named: Any) -> None:
            make(program, name, on_device, **named | {"mesh": mesh})
            program._compile = functools.partial(self._compile, program, named["options"])

        with (
            mock.patch.object(Program, "__init__", for_the_gpu),
            mock.patch.object(runtime, "is_accelerator", lambda _: True),
            mock.patch.object(runtime, "free_memory", lambda _: A100.facts["device_memory_size"]),
        ):
            yield

    def _compile(self, program: Program, options: dict[str, Any], *arguments: Any) -> Any:
        shapes = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), arguments)
        traced = program.jitted.trace(*shapes)
        lowered = traced.lower()
        entry = self.cache / hashlib.sha256(f"{lowered.as_text()}{options}".encode()).hexdigest()
        with self._under_way[entry]:
            if not entry.exists():
                text = lowered.compile(options or None).as_text()
                moved, flops = _bytes(program.name, text, shapes), product_flops(traced.jaxpr.jaxpr)
                entry.write_text(str(1e-6 * A100.microseconds(flops, moved, self.precision)))
                with self.lock:
                    self.compiled[program.name] += 1
        call: Callable[..., Any] = getattr(self, f"_{program.name}")
        executable = functools.partial(call, float(entry.read_text()), lowered.out_info)
        executable.memory_analysis = lambda: None
        return executable

    def _queue(self, seconds: float, useful: bool = False) -> float:
        with self.lock:
            now = time.perf_counter()
            self.first_call = self.first_call or now
            self.free_at = max(now, self.free_at) + seconds
            self.busy += seconds * useful
            return self.free_at

    def _train_steps(self, seconds: float, results: Any, state: Any, *_: Any) -> Any:
        return state, Pending(np.zeros(results[1].shape), self._queue(seconds, useful=True))

    def _score_batch(self, seconds: float, results: Sums, *_: Any) -> Sums:
        ready_at = self._queue(seconds, useful=True)
        by_window = 1 + self.random.random(results.by_window.shape, np.float32)
        by_step = np.ones(results.by_step.shape, np.float32)
        return Sums(Pending(by_window, ready_at), Pending(by_step, ready_at))

    def _keep_best(self, seconds: float, results: Any, best: Any, *_: Any) -> Any:
        self._queue(seconds)
        return best

    def _put_lane(self, seconds: float, results: Any, stacked: Any, rest: Any, _: None) -> Any:
        staged = jax.tree.map(np.array, rest[0])  # As the runtime copies into pinned memory.
        self._queue(nbytes(staged) / BUS_BYTES_A_SECOND)
        return stacked

    def _take_lane(self, seconds: float, results: Any, stacked: Any, rest: Any, place: int) -> Any:
        own = jax.tree.map(lambda x: np.asarray(x)[place], stacked)
        ready_at = self._queue(nbytes(own) / BUS_BYTES_A_SECOND)
        return jax.tree.map(lambda x: Pending(x, ready_at), own)


def _bytes(name: str, text: str, arguments: Any) -> int:
    """What one call of the compiled program moves."""
    if name != "train_steps":
        return Module(text).call().bytes
    _, (_, epoch), _ = arguments
    steps = epoch.origins.shape[1]
    return steps * Module(text).step(steps).bytes
