"""A trial's initial weights and state on the host, and their shapes."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from tsjax.models import Phase
from tsjax.train.step import State, initial_state, initial_variables
from tsjax.train.task import Task, Variables

_draw = jax.jit(initial_variables, static_argnums=0)


def for_drawing(task: Task) -> Task:
    """The task without what has no say in initial weights, so that more tasks share a draw."""
    training: dict[str, Any] = {"loss": None, "batch_size": 1, "optimiser": "adamw", "uses": ()}
    task = dataclasses.replace(task, phase=Phase(), precision="float32", watched=False, **training)
    if task.has_own_model:  # Its initialisers may read its lane settings.
        return task
    return task.with_fields(**{n: 0.0 for n in task.model.lane_settings if hasattr(task.model, n)})


def draw_variables(task: Task, seed: int, draw: Callable[..., Variables] = _draw) -> Variables:
    """A trial's initial weights, drawn on the host so that they wait behind no training call.

    `draw` is a compiled `initial_variables`.
    """
    with jax.default_device(host()):
        return task.model.drawn_for_seed(
            jax.device_get(draw(for_drawing(task), np.uint32(seed))), seed
        )


@functools.cache
def host() -> jax.Device | None:
    """The CPU, or None for the default device."""
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        return None  # JAX_PLATFORMS leaves the CPU out.


@functools.lru_cache(maxsize=256)
def state_shapes(task: Task) -> State:
    """The shapes and types of a task's state, without computing any of it."""
    with jax.default_device(host()):  # As in `draw_variables`, so that both share one trace.
        variables = _draw.eval_shape(for_drawing(task), np.uint32(0))
    return jax.eval_shape(functools.partial(initial_state, task), variables)


_initial_state = jax.jit(initial_state, static_argnums=0)


def fresh_state(task: Task, variables: Variables, rate: float = 1.0) -> State:
    """`initial_state` on the host. A built-in optimiser starts at zero, so nothing need compile."""
    if not isinstance(task.optimiser, str):
        with jax.default_device(host()):
            return jax.device_get(_initial_state(task, variables, np.float32(rate)))
    zeros = jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), state_shapes(task))
    average = None if zeros.average is None else variables["params"]
    return zeros._replace(variables=variables, average=average)
