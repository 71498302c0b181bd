"""A module's training step and its forecast, as JAX functions of its trees of weights."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from tsjax.models.torch.blueprint import Blueprint
from tsjax.models.torch.converting import converted
from tsjax.models.torch.exporting import exported
from tsjax.models.torch.graph import Graph, in_order
from tsjax.models.torch.survey import survey_of
from tsjax.models.torch.weights import BUFFERS, Trees

Forecast = Float[Array, "batch horizon channel"]
Keys = Callable[[ArrayLike], Iterator[Array]]
EVALUATION_KEY = 0
"""A module that draws in evaluation mode too, as Informer does, draws the same for each window."""


@functools.lru_cache(maxsize=64)
def graph_of(blueprint: Blueprint, training: bool, windows: int) -> Graph:
    stored_as = survey_of(blueprint).layout.stored_as
    with blueprint.running():
        module, arguments = blueprint.built().train(training), blueprint.examples(windows)
        return converted(exported(module, arguments, blueprint.forecast), stored_as)


# Both are jitted so that a long graph is traced once, however many programs hold it.
@functools.partial(jax.jit, static_argnames=("blueprint", "keys"))
def in_training(
    blueprint: Blueprint, trees: Trees, arguments: Sequence[Any], key: Any, keys: Keys = in_order
) -> tuple[Forecast, Any]:
    """The forecast of a training batch, and the tree of buffers after it."""
    layout, graph = survey_of(blueprint).layout, graph_of(blueprint, True, len(arguments[0]))
    y, written = graph(layout.state(trees), arguments, keys(key))
    return y, layout.updated(trees.get(BUFFERS, {}), written)


@functools.partial(jax.jit, static_argnames=("blueprint", "keys"))
def in_evaluation(
    blueprint: Blueprint, trees: Trees, arguments: Sequence[Any], keys: Keys = in_order
) -> Forecast:
    """The graph of the least batch is mapped over the windows, so one export serves any number."""
    survey, windows = survey_of(blueprint), len(arguments[0])
    size, state = survey.least_batch, survey.layout.state(trees)
    graph = graph_of(blueprint, False, size)

    def in_batches(x: Array) -> Array:
        filling = jnp.broadcast_to(x[-1:], (-windows % size, *x.shape[1:]))
        return jnp.concatenate([x, filling]).reshape(-1, size, *x.shape[1:])

    y = jax.vmap(lambda *batch: graph(state, batch, keys(EVALUATION_KEY))[0])(
        *map(in_batches, arguments)
    )
    return y.reshape(-1, *y.shape[2:])[:windows]
