"""Noise, gaps and disorder in a model's input, as pure functions."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from tsjax.data.windows import Rows
from tsjax.layers.norm import Window
from tsjax.train.evaluation import Batch, batch_sums
from tsjax.train.task import Lane, Task, Variables, forward, future, inputs


class Levels(NamedTuple):
    """How much of each disturbance. All zero leaves a window exactly as it is."""

    noise: ArrayLike = 0.0
    """The standard deviation of added Gaussian noise, on the standardised scale."""
    missing: ArrayLike = 0.0
    """The chance that a value is set to zero, which is the training mean."""
    shuffle: ArrayLike = 0.0
    """The share of the steps that are permuted among themselves, alike in all channels."""


def disturb(x: Float[Array, "channel time"], levels: Levels, key: Array) -> Array:
    """One window, disturbed. The draws do not depend on the levels, so the curves are smooth."""
    noise, missing, chosen, order = jax.random.split(key, 4)
    steps = jnp.arange(x.shape[1])
    places = jax.random.permutation(chosen, steps)
    moves = steps < jnp.round(levels.shuffle * len(steps))
    among = jnp.argsort(jnp.where(moves, jax.random.uniform(order, steps.shape), 1 + steps))
    x = x[:, steps.at[places].set(places[among])]
    x += levels.noise * jax.random.normal(noise, x.shape)
    return jnp.where(jax.random.uniform(missing, x.shape) < levels.missing, 0, x)


def disturb_batch(
    x: Window, origins: Array, levels: Levels, key: Array
) -> Float[Array, "level batch channel time"]:
    """The windows at each of the stacked `levels`."""
    # A window's draws follow from its origin, so every model and batch size meets the same ones.
    keys = jax.vmap(jax.random.fold_in, (None, 0))(key, origins)
    return jax.vmap(jax.vmap(disturb, (0, None, 0)), (None, 0, None))(x, levels, keys)


def score_levels(
    task: Task,
    variables: Variables,
    lane: Lane,
    batch: Batch,
    rows: Rows,
    versions: Float[Array, "level batch channel time"],
) -> Float[Array, "level 3 batch"]:
    """The batch's error sums by window, for each version of its inputs."""
    origins = jnp.asarray(batch.origins)
    targets, given = future(task, lane, rows, origins), inputs(task, rows, origins)

    def score(x: Window) -> Array:
        forecast, _ = forward(task, variables, lane, given._replace(x=x))
        return batch_sums(forecast, *targets, batch).by_window

    return jax.vmap(score)(versions)
