"""The compiled programs of a pack: one trial's functions, mapped over lanes and devices."""

import functools
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from tsjax.train.evaluation import score_batch
from tsjax.train.step import train_steps
from tsjax.train.task import Task

_LANES = PartitionSpec("lane")


class Program:
    """A function of per-lane arguments and, last, the shared rows. It compiles at its first call.

    Per-lane arguments have a leading axis of `lanes`, which the devices divide among them.
    """

    def __init__(
        self, function: Callable[..., Any], task: Task, lanes: int, mesh: Mesh, donate: bool = False
    ) -> None:
        one = functools.partial(function, task)

        def on_device(own: Any, rows: Any) -> Any:
            if lanes > mesh.size:
                return jax.vmap(lambda lane: one(*lane, rows))(own)
            # `vmap` of one lane would still turn products into slower batched ones, and copy the
            # state at every step to honour the lane's own loop bounds.
            return jax.tree.map(lambda x: x[None], one(*jax.tree.map(lambda x: x[0], own), rows))

        if mesh.size > 1:
            on_device = jax.shard_map(
                on_device,
                mesh=mesh,
                in_specs=(_LANES, PartitionSpec()),
                out_specs=_LANES,
                check_vma=False,
            )

        def program(first: Any, rest: tuple[Any, ...], rows: Any) -> Any:
            return on_device((first, *rest), rows)

        program.__name__ = function.__name__
        by_lane, shared = NamedSharding(mesh, _LANES), NamedSharding(mesh, PartitionSpec())
        self.jitted = jax.jit(
            program,
            in_shardings=(by_lane, by_lane, shared),
            out_shardings=by_lane,
            donate_argnums=(0,) if donate else (),
        )
        self.compile_seconds = 0.0
        self._compiled: jax.stages.Compiled | None = None
        self._lock = threading.Lock()

    def compiled(self, first: Any, *rest: Any) -> jax.stages.Compiled:
        with self._lock:
            if self._compiled is None:
                start = time.perf_counter()
                lowered = self.jitted.lower(first, rest[:-1], rest[-1])
                self._compiled = lowered.compile()
                self.compile_seconds = time.perf_counter() - start
            return self._compiled

    def __call__(self, first: Any, *rest: Any) -> Any:
        return self.compiled(first, *rest)(first, rest[:-1], rest[-1])


class Programs:
    """What a pack of `lanes` trials of one task runs."""

    def __init__(self, task: Task, lanes: int, devices: Sequence[jax.Device]) -> None:
        self.task = task
        self.mesh = Mesh(np.array(devices[:lanes]), ("lane",))
        self.lanes = -(-lanes // self.mesh.size) * self.mesh.size
        """Rounded up to the same number on every device. The surplus stays empty."""
        self.by_lane = NamedSharding(self.mesh, _LANES)
        self.shared = NamedSharding(self.mesh, PartitionSpec())
        self.train = Program(train_steps, task, self.lanes, self.mesh, donate=True)
        self.score = Program(score_batch, task, self.lanes, self.mesh)


def resized(tree: Any, shapes: Any) -> Any:
    """Each array cut, or padded with zeros, at the ends of its axes to the given shape."""

    def resize(array: np.ndarray, like: Any) -> np.ndarray:
        result = np.zeros(like.shape, like.dtype)
        common = tuple(map(slice, np.minimum(np.shape(array), like.shape).astype(int)))
        result[common] = np.asarray(array)[common]
        return result

    return jax.tree.map(resize, tree, shapes)
