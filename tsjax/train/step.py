"""A trial's device state, and the steps that change it."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int

from tsjax.data.windows import Rows
from tsjax.errors import UserError
from tsjax.layers.random import fold, random_key
from tsjax.layers.switches import Choice, mapped, switch
from tsjax.losses import Loss, coefficients
from tsjax.train import logs, optimisers
from tsjax.train.optimisers import OptimiserValues
from tsjax.train.task import (
    Inputs,
    Lane,
    Task,
    Variables,
    blank_inputs,
    blank_lane,
    forward,
    future,
    inputs,
)


class State(NamedTuple):
    variables: Variables
    optimiser: optax.OptState
    average: Any
    """A running average of the parameters, or None."""
    steps: ArrayLike
    """Steps taken in this phase."""
    loss: ArrayLike
    """The sum of this epoch's batch losses."""
    logged: logs.Totals = {}  # noqa: RUF012
    """Those of this epoch. It is empty unless the model logs values or the task is `watched`."""

    def weights(self) -> Variables:
        """What is validated and kept."""
        return (
            self.variables if self.average is None else {**self.variables, "params": self.average}
        )


class Epoch(NamedTuple):
    """Steps `first` to `last` of one pass over the training windows."""

    origins: Int[ArrayLike, "step batch"]
    """The batches from step `first` on. Any beyond step `last` only fill the compiled shape."""
    rates: Float[ArrayLike, " step"]
    """The learning rate of each of those batches."""
    key: ArrayLike
    first: np.int32
    last: np.int32


def initial_variables(task: Task, seed: ArrayLike) -> Variables:
    """Call this on the trial's own, unpadded task, so that no pack can change the draw."""
    given = jax.tree.map(jnp.asarray, blank_inputs(task, 1))
    x, context = given.x, task.context(given, task.model.period, task.model.horizon)
    context = dataclasses.replace(context, stage="full")
    return {"params": {}, **logs.without_sown(task.model.init(random_key(seed), x, context))}


def optimiser(
    task: Task, values: OptimiserValues, rate: ArrayLike, trains: Any
) -> optax.GradientTransformationExtraArgs:
    """The task's optimiser on the parameters that a phase `trains`; no update of the others."""
    update = optimisers.built(task.optimiser, rate, values.beta1, values.weight_decay)
    if "clip" in task.uses:
        update = optax.chain(optax.clip_by_global_norm(values.clip), update)
    if isinstance(trains, Choice):
        return optax.with_extra_args_support(_masked_by_lane(update, trains))
    if trains is None:
        return optax.with_extra_args_support(update)

    def labels(params: Any) -> dict[str, str]:
        if trains and not any(name in trains for name in params):
            raise UserError(f"A phase trains {trains}, but the model has only {tuple(params)}.")
        return {name: "trained" if name in trains else "frozen" for name in params}

    return optax.multi_transform({"trained": update, "frozen": optax.set_to_zero()}, labels)


def _masked_by_lane(
    inner: optax.GradientTransformation, trains: Choice
) -> optax.GradientTransformation:
    """It keeps a state for every parameter, since optax's own masks must be known when tracing."""

    def masked(name: str, array: Array) -> Array:
        learns = mapped(trains, lambda names: names is None or name in names)
        return switch(learns, lambda on: array if on else jnp.zeros_like(array))

    def trained(tree: Any) -> Any:
        return {k: jax.tree.map(functools.partial(masked, k), part) for k, part in tree.items()}

    def update(gradients: Any, state: Any, params: Any = None) -> tuple[Any, Any]:
        updates, state = inner.update(trained(gradients), state, params)
        return trained(updates), state

    return optax.GradientTransformation(inner.init, update)


def initial_state(task: Task, variables: Variables, rate: ArrayLike = 1.0) -> State:
    """The start of a phase. Of a lane's values, only the phase's `rate` can enter a state."""
    params = variables["params"]
    moments = optimiser(task, OptimiserValues(), rate, task.phase.trains).init(params)
    average = params if "average" in task.uses else None
    logged = {name: jnp.zeros(2) for name in _logged_names(task, variables)}
    return State(variables, moments, average, jnp.int32(0), jnp.float32(0), logged)


def _logged_names(task: Task, variables: Variables) -> list[str]:
    """No built-in model logs anything, so only a user's is traced to find out."""

    def step(variables: Variables, given: Inputs) -> logs.Logs:
        arguments = blank_lane(task), given, jnp.uint32(0), mutable_in_training(variables)
        return logs.logged(forward(task, variables, *arguments)[1])

    names = []
    if task.is_probed and task.model.phases():
        names = list(jax.eval_shape(step, variables, blank_inputs(task, task.batch_size)))
    return [*names, logs.GRADIENT_NORM] if names or task.watched else []


def mutable_in_training(variables: Variables) -> tuple[str, ...]:
    """The collections that a training step may write: the model's statistics, and what it sows."""
    return *(name for name in variables if name != "params"), *logs.COLLECTIONS


def batch_loss(
    task: Task, variables: Variables, lane: Lane, rows: Rows, origins: Array, key: Array
) -> tuple[Array, Variables]:
    """The loss of a training batch, and the model's updated statistics with what it has sown."""
    rows = rows.from_row(lane.start)
    given = inputs(task, rows, origins)
    forecast, changed = forward(task, variables, lane, given, key, mutable_in_training(variables))
    loss = forecast_loss(task, lane, rows, origins, given, forecast)
    return functools.reduce(jnp.add, logs.added_losses(changed).values(), loss), changed


def forecast_loss(
    task: Task, lane: Lane, rows: Rows, origins: Array, given: Inputs, forecast: Array
) -> Array:
    """The mean of the task's loss over the targets that count. `rows` start at the lane's data."""
    targets, counts = future(task, lane, rows, origins)
    if task.pooled:  # Such series are not centred, and a loss may pull a forecast towards zero.
        level = given.x[:, task.scored].mean(-1, keepdims=True)
        forecast, targets = forecast - level, targets - level
    if rows.observed is not None or rows.counts is not None or task.pooled:
        # A loss that mixes the steps must see no error at a missing one.
        forecast, targets = jnp.where(counts, forecast, 0), jnp.where(counts, targets, 0)
        count = jnp.maximum(counts.sum(), 1)
    else:
        count = counts[..., 0].size * jnp.asarray(lane.horizon)

    def by_target(loss: Loss) -> Array:
        own = lane.loss.keys() & coefficients(loss).keys()
        return loss(forecast, targets, **{name: lane.loss[name] for name in own})

    return jnp.where(counts, switch(lane.own(task.loss), by_target), 0).sum() / count


def stepped(
    task: Task, state: State, lane: Lane, rows: Rows, origins: Array, rate: Array, key: Array
) -> tuple[State, Any]:
    """The state after one training step, and that step's gradients."""

    def loss_of(params: Any) -> tuple[Array, Variables]:
        return batch_loss(task, {**state.variables, "params": params}, lane, rows, origins, key)

    params = state.variables["params"]
    (loss, changed), gradients = jax.value_and_grad(loss_of, has_aux=True)(params)
    offered = {"value": loss, "grad": gradients, "value_fn": lambda at: loss_of(at)[0]}
    transform = optimiser(task, lane.optimiser, rate, lane.own(task.phase.trains))
    updates, moments = transform.update(gradients, state.optimiser, params, **offered)
    params = optax.apply_updates(params, updates)
    steps, average = state.steps + 1, state.average
    if "average" in task.uses:
        # A plain mean until the window fills, so that the initial weights leave no trace.
        share = jnp.maximum(1 - lane.optimiser.average, 1 / steps)
        average = jax.tree.map(lambda old, new: old + share * (new - old), average, params)
    statistics = logs.without_sown(changed)
    logged = logs.counted_in(state.logged, logs.logged(changed), gradients)
    variables = {**statistics, "params": params}
    return State(variables, moments, average, steps, state.loss + loss, logged), gradients


def train_steps(
    task: Task, state: State, lane: Lane, epoch: Epoch, rows: Rows, fixed: bool = True
) -> State:
    """Take the epoch's steps `first` to `last`.

    A `fixed` loop has the length of `epoch.origins`, and throws away the steps beyond `last`. With
    bounds that it cannot see, XLA makes a GPU wait for the host after every step. A lone trial on
    a CPU has no such wait, and is a few percent faster without the choice after each step.
    """

    def step(offset: Array, state: State) -> State:
        index = epoch.first + offset
        origins, rate = (jnp.asarray(each)[offset] for each in (epoch.origins, epoch.rates))
        after, _ = stepped(task, state, lane, rows, origins, rate, fold(epoch.key, index))
        return chosen(index < epoch.last, after, state) if fixed else after

    loss, logged = jax.tree.map(
        lambda total: jnp.where(epoch.first == 0, 0, total), (state.loss, state.logged)
    )
    state = state._replace(loss=loss, logged=logged)
    length = np.shape(epoch.origins)[0] if fixed else epoch.last - epoch.first
    return jax.lax.fori_loop(0, length, step, state)


def chosen(condition: ArrayLike, tree: Any, otherwise: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), tree, otherwise)
