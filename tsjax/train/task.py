"""The three kinds of input to a trial's functions: static, per lane and shared."""

import dataclasses
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int

from tsjax.layers import Context
from tsjax.layers.norm import Window
from tsjax.layers.products import precision
from tsjax.layers.random import random_key
from tsjax.losses import Loss
from tsjax.models import Model, Phase
from tsjax.models.ridge import Ridge

Variables = dict[str, Any]
"""Flax's collections: `params`, and whatever else the model keeps, such as batch statistics."""
PlugIn = Literal["none", "blend", "start"]
"""How a network is joined with a ridge, whose arrays are then the collection `ridge`."""

MOST_MAPS = 32
"""Up to so many channels, a plugged-in ridge has a map for each."""


@dataclasses.dataclass(frozen=True)
class Task:
    """What a compiled program depends on. The model's horizon and period may be padded."""

    model: Model
    lookback: int
    channels: int
    target: int | None = None
    """The one channel that is scored, or None for all."""
    phase: Phase = dataclasses.field(default_factory=Phase)
    loss: Loss | None = None
    batch_size: int = 1
    averaged: bool = False
    precision: str = "float32"
    code: str = ""
    """Keeps caches apart when a user's class stays the same but a helper of it is redefined."""
    extra_periods: tuple[int, ...] = ()
    ridge: PlugIn = "none"

    @property
    def scored(self) -> slice:
        return slice(None) if self.target is None else slice(self.target, self.target + 1)

    def closed_form(self) -> Ridge:
        """The model if it is a ridge, and else the ridge that can be plugged into it."""
        if isinstance(self.model, Ridge):
            return self.model
        per_channel = self.target is None and 1 < self.channels <= MOST_MAPS
        return Ridge(self.model.horizon, self.model.period, per_channel=per_channel)


class Lane(NamedTuple):
    """The values in which the trials of one program may differ."""

    horizon: ArrayLike
    period: ArrayLike
    model: dict[str, Any]
    loss: dict[str, ArrayLike]
    beta1: ArrayLike
    weight_decay: ArrayLike
    average: ArrayLike


class Rows(NamedTuple):
    """A standardised series. It must reach a padded horizon beyond the last origin."""

    values: Float[Array, "channel time"]
    observed: Bool[Array, "channel time"] | None = None


def _windows(series: Array, starts: Int[Array, " batch"], steps: int) -> Array:
    return jax.vmap(lambda start: jax.lax.dynamic_slice_in_dim(series, start, steps, 1))(starts)


def history(task: Task, rows: Rows, origins: Int[Array, " batch"]) -> Window:
    """The look-back of each origin."""
    return _windows(rows.values, origins - task.lookback, task.lookback)


def future(
    task: Task, lane: Lane, rows: Rows, origins: Int[Array, " batch"]
) -> tuple[Window, Bool[Array, "batch channel time"]]:
    """The targets of each origin, and which count: the observed ones in the lane's horizon."""
    scored, steps = task.scored, task.model.horizon
    targets = _windows(rows.values[scored], origins, steps)
    counts = jnp.broadcast_to(jnp.arange(steps) < lane.horizon, targets.shape)
    if rows.observed is not None:
        counts &= _windows(rows.observed[scored], origins, steps)
    return targets, counts


def forward(
    task: Task,
    variables: Variables,
    lane: Lane,
    x: Window,
    origins: Int[Array, " batch"],
    key: Array | None = None,
    mutable: tuple[str, ...] = (),
) -> tuple[Window, Variables]:
    """The forecast of the scored channels, and the `mutable` collections. A key means training."""
    context = Context(origins, lane.period, lane.horizon, key, task.phase.stage, task.extra_periods)
    # Only a user's module that calls Flax's own dropout draws on this stream.
    rngs = {} if key is None else {"dropout": random_key(key)}
    with precision(task.precision):
        model = task.model.clone(**lane.model)
        y, changed = model.apply(variables, x, context, rngs=rngs, mutable=list(mutable))
    expected = (*x.shape[:2], task.model.horizon)
    if y.shape != expected:
        raise ValueError(f"The model gave {y.shape}, not (batch, channel, horizon) = {expected}")
    y = y[:, task.scored]
    if task.ridge != "none":
        y = _joined(task, variables["ridge"], x[:, task.scored], y, context)
    return y, dict(changed)


def _joined(task: Task, ridge: Variables, x: Window, y: Window, context: Context) -> Window:
    """A network's forecast `y` together with the ridge's."""
    solved = task.closed_form().apply({"params": ridge}, x, context)
    if task.ridge == "blend":
        return y + ridge["share"] * (solved - y)
    # The network learns what the ridge leaves, and only one of them may add the window's mean.
    return solved + y - (x.mean(-1, keepdims=True) if task.model.instance_norm else 0)
