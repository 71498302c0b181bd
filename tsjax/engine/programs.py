"""The compiled programs of a pack: one trial's functions, mapped over lanes and devices."""

import contextlib
import functools
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array

from tsjax.data.windows import Rows
from tsjax.engine import runtime
from tsjax.engine.timeline import Timeline
from tsjax.train.evaluation import score_batch
from tsjax.train.step import Epoch, State, chosen, train_steps
from tsjax.train.task import Lane, Task

_LANES = PartitionSpec("lane")
_DETERMINISTIC = {"xla_gpu_deterministic_ops": True}
# cuBLAS's products need no compiling, where XLA would generate a kernel for each and try its tiles.
_QUICK = {"xla_gpu_enable_triton_gemm": False}


def _shardings(mesh: Mesh) -> tuple[NamedSharding, NamedSharding]:
    """Of per-lane and of shared arrays. On one device, an array needs no axis of lanes."""
    shared = NamedSharding(mesh, PartitionSpec())
    return NamedSharding(mesh, _LANES) if mesh.size > 1 else shared, shared


class Program:
    """A function of per-lane arguments and, last, a shared one. It compiles at its first call.

    Per-lane arguments have a leading axis that the devices divide among them. Each device runs
    `on_device` on its own part, and none talks to another.
    """

    def __init__(
        self,
        name: str,
        on_device: Callable[..., Any],
        mesh: Mesh,
        timeline: Timeline | None,
        options: dict[str, Any],
        donate: bool = False,
    ) -> None:
        def program(first: Any, rest: tuple[Any, ...], shared: Any) -> Any:
            return on_device(first, *rest, shared)

        if mesh.size > 1:
            specs = (_LANES, _LANES, PartitionSpec())
            program = jax.shard_map(
                program, mesh=mesh, in_specs=specs, out_specs=_LANES, check_vma=False
            )
        program.__name__ = self.name = name
        by_lane, shared = _shardings(mesh)
        self.jitted = jax.jit(
            program,
            in_shardings=(by_lane, by_lane, shared),
            out_shardings=by_lane,
            donate_argnums=(0,) if donate else (),
        )
        self.compile_seconds = 0.0
        self._timeline, self.mesh, self.options = timeline, mesh, options
        self._compiled: jax.stages.Compiled | None = None
        self._lock = threading.Lock()

    def compiled(self, first: Any, *rest: Any) -> jax.stages.Compiled:
        with self._lock:
            if self._compiled is None:
                start = time.perf_counter()
                with self._timeline.compiling() if self._timeline else contextlib.nullcontext():
                    self._compiled = self._compile(first, rest[:-1], rest[-1])
                self.compile_seconds = time.perf_counter() - start
            return self._compiled

    def _compile(self, *arguments: Any) -> jax.stages.Compiled:
        return self.jitted.lower(*arguments).compile(self.options or None)

    def __call__(self, first: Any, *rest: Any) -> Any:
        return self.compiled(first, *rest)(first, rest[:-1], rest[-1])

    def timed(self, first: Any, *rest: Any) -> Any:
        """A call that counts as the devices' time."""
        call = functools.partial(self.compiled(first, *rest), first, rest[:-1], rest[-1])
        return self._timeline.call(call) if self._timeline else call()


def _each_lane(function: Callable[..., Any]) -> Callable[..., Any]:
    def on_device(*arguments: Any) -> Any:
        *own, shared = arguments
        if len(jax.tree.leaves(own)[0]) > 1:
            return jax.vmap(lambda lane: function(*lane, shared))(own)
        # `vmap` of one lane would still turn products into slower batched ones.
        return jax.tree.map(lambda x: x[None], function(*jax.tree.map(lambda x: x[0], own), shared))

    return on_device


def _train(
    task: Task, fixed: bool, state: State, lane: Lane, epoch: Epoch, rows: Rows
) -> tuple[State, Any]:
    """The loss comes a second time, to be waited for once the next call has consumed the state."""
    state = train_steps(task, state, lane, epoch, rows, fixed)
    return state, state.loss


def _keep(best: Any, weights: Any, improved: Array, _: None) -> Any:
    return chosen(improved, weights, best)


def _put(stacked: Any, one: Any, place: Array, _: None) -> Any:
    """Overwrite the lane at `place`, or none where that is -1."""

    def put(x: Array, new: Array) -> Array:
        return x.at[place[0]].set(jnp.where(place[0] < 0, x[place[0]], new[0]))

    return jax.tree.map(put, stacked, one)


def _take(stacked: Any, place: Array) -> Any:
    return jax.tree.map(lambda x: x[place], stacked)


class Programs:
    """What a pack of `lanes` trials of one task runs."""

    def __init__(
        self,
        task: Task,
        lanes: int,
        devices: Sequence[jax.Device],
        timeline: Timeline | None = None,
        deterministic: bool = False,
        quick: bool = False,
    ) -> None:
        """`quick` programs compile sooner and may run slower, which suits short work."""
        self.task = task
        self.mesh = Mesh(np.array(devices[:lanes]), ("lane",))
        self.lanes_a_device = -(-lanes // self.mesh.size)
        self.lanes = self.lanes_a_device * self.mesh.size
        """Rounded up to the same number on every device. The surplus stays empty."""
        self.by_lane, self.shared = _shardings(self.mesh)
        options = dict(_DETERMINISTIC if deterministic else {})
        if quick and runtime.is_accelerator(devices[0]) and devices[0].platform != "tpu":
            options |= _QUICK
        make = functools.partial(Program, mesh=self.mesh, timeline=timeline, options=options)
        self.fixed = self.lanes_a_device > 1 or runtime.is_accelerator(devices[0])
        """Whether a training call computes all the steps that it has room for."""
        train = functools.partial(_train, task, self.fixed)
        self.train = make("train_steps", _each_lane(train), donate=True)
        self.score = make("score_batch", _each_lane(functools.partial(score_batch, task)))
        self.keep = make("keep_best", _each_lane(_keep), donate=True)
        self.put = make("put_lane", _put, donate=True)
        alone = [Mesh(np.array([device]), ("lane",)) for device in self.mesh.devices]
        self.take_weights = [make("take_lane", _take, mesh=mesh) for mesh in alone]
        self.take_state = [make("take_lane", _take, mesh=mesh) for mesh in alone]
        """One for each device, since indexing a sharded array would gather it on all of them."""
