"""The three kinds of input to a trial's functions: static, per lane and shared."""

import dataclasses
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Int

from tsjax.data.almanac.almanac import Almanac
from tsjax.data.windows import Places, Rows
from tsjax.layers import Context
from tsjax.layers.context import scored_channels
from tsjax.layers.effect import Features
from tsjax.layers.norm import Window
from tsjax.layers.products import precision
from tsjax.layers.random import random_key
from tsjax.layers.switches import Choice
from tsjax.losses import Loss
from tsjax.models import Model, Phase
from tsjax.models.base import Variables, checked_apply
from tsjax.models.joined import Joined
from tsjax.train.optimisers import Optimiser, OptimiserValues

# Outside a program, each of their many small steps would be compiled on its own.
_regular = jax.jit(Almanac.regular, static_argnums=0)
_restored = jax.jit(Almanac.restored, static_argnums=0)


@dataclasses.dataclass(frozen=True)
class Task:
    """What a compiled program depends on.

    The model's sizes may be padded. Its switches, the loss and the parts of the phase are each a
    `Choice` where the lanes differ in them.
    """

    model: Model | Joined
    lookback: int
    channels: int
    target: int | None = None
    """The one channel that is scored, or None for all."""
    phase: Phase = dataclasses.field(default_factory=Phase)
    loss: Loss | Choice | None = None
    batch_size: int = 1
    precision: str = "float32"
    code: str = ""
    """Keeps caches apart when a user's class stays the same but a helper of it is redefined."""
    extra_periods: tuple[int, ...] = ()
    optimiser: str | Optimiser = "adamw"
    uses: tuple[str, ...] = ()
    """Those of the optimiser's `OPTIONAL` values that are not zero."""
    features: int = 0
    """How many the inputs that are known in advance have."""
    pooled: bool = False
    watched: bool = False
    """Whether the gradient's norm is logged even if the model logs nothing."""
    shorter_lookbacks: tuple[int, ...] = ()
    follows_drift: bool = False
    almanac: Almanac | None = None
    """What the calendar does to the channels. The model forecasts the rest."""

    @property
    def has_own_model(self) -> bool:
        return bool(self.code.partition("+")[0])

    @property
    def is_probed(self) -> bool:
        """Whether only a trace shows what its model reads and logs. That is a user's Flax model."""
        return self.has_own_model and self.model.is_probed

    @property
    def scored(self) -> slice:
        return scored_channels(self.target)

    def context(
        self, given: "Inputs", period: ArrayLike, horizon: ArrayLike, key: Array | None = None
    ) -> Context:
        fixed = self.phase.stage, self.extra_periods, self.target
        of_windows = given.known, self.pooled, self.shorter_lookbacks
        context = Context(given.origins, period, horizon, key, *fixed, *of_windows)
        return dataclasses.replace(context, follows_drift=self.follows_drift)

    def with_fields(self, **fields: Any) -> Self:
        """The task with these fields of its model replaced."""
        return dataclasses.replace(self, model=self.model.clone(**fields))


class Lane(NamedTuple):
    """The values in which the trials of one program may differ."""

    horizon: ArrayLike
    period: ArrayLike
    model: dict[str, Any]
    loss: dict[str, ArrayLike]
    optimiser: OptimiserValues
    choices: dict[str, ArrayLike] | None = None
    """The lane's index in each `Choice` of the task, by its name."""
    start: ArrayLike | None = None
    """The first row of the lane's data, if the program holds several data sets."""

    def own(self, setting: Any) -> Any:
        """A setting of the task, as `switch` takes it for this lane."""
        if not isinstance(setting, Choice) or self.choices is None:
            return setting
        return dataclasses.replace(setting, index=self.choices[setting.name])


class Inputs(NamedTuple):
    """All that a model is given of some windows."""

    x: Window
    origins: Int[Array, " batch"]
    """In steps from the clock's first row."""
    known: Features | None = None


def blank_inputs(task: Task, windows: int) -> Inputs:
    """Zeros in the shapes that the task takes."""
    x = np.zeros((windows, task.channels, task.lookback), np.float32)
    known = np.zeros((windows, task.features, task.lookback + task.model.horizon), np.float32)
    arrays: list[Any] = [x, np.zeros(windows, np.int32), known if task.features else None]
    return Inputs(*arrays)


def blank_lane(task: Task) -> Lane:
    """A lane with the task's own sizes and settings."""
    return Lane(task.model.horizon, task.model.period, {}, {}, OptimiserValues())


def take(array: Array, places: Places) -> Array:
    """The `Take` of a program. The array must reach a padded horizon beyond the last origin."""
    if places.starts is None:
        return jnp.asarray(array)[:, places.rows].swapaxes(0, 1)
    starts, steps = places.starts, places.rows.shape[1]
    return jax.vmap(lambda start: jax.lax.dynamic_slice_in_dim(array, start, steps, 1))(starts)


def history(task: Task, rows: Rows, origins: Int[Array, " batch"]) -> Window:
    """The look-back of each origin."""
    x, seen = rows.cut(take, origins, task.lookback, 0)
    return jnp.where(seen, x, jnp.nan) if task.model.reads_gaps else x


def inputs(task: Task, rows: Rows, origins: Int[Array, " batch"]) -> Inputs:
    known = rows.features(take, origins, task.lookback, task.model.horizon)
    return Inputs(history(task, rows, origins), rows.tape.phases(origins), known)


def future(
    task: Task, lane: Lane, rows: Rows, origins: Int[Array, " batch"]
) -> tuple[Window, Bool[Array, "batch channel time"]]:
    """The targets of each origin, and which count: the observed ones in the lane's horizon."""
    steps = task.model.horizon
    targets, seen = rows.scored(task.scored).cut(take, origins, 0, steps)
    return targets, jnp.broadcast_to((jnp.arange(steps) < lane.horizon) & seen, targets.shape)


def forward(
    task: Task,
    variables: Variables,
    lane: Lane,
    given: Inputs,
    key: Array | None = None,
    mutable: tuple[str, ...] = (),
) -> tuple[Window, Variables]:
    """The forecast of the scored channels, and the `mutable` collections. A key means training."""
    origins = given.origins
    if task.almanac:
        given = Inputs(*_regular(task.almanac, *given, lane.horizon))
    x, context = given.x, task.context(given, lane.period, lane.horizon, key)
    context = dataclasses.replace(context, stage=lane.own(context.stage))
    # Only a user's module that calls Flax's own dropout draws on this stream.
    rngs = {} if key is None else {"dropout": random_key(key)}
    with precision(task.precision):
        fields = (name.removeprefix("model.") for name in lane.choices or () if "model." in name)
        switches = {name: lane.own(getattr(task.model, name)) for name in fields}
        model = task.model.clone(**lane.model, **switches)
        y, changed = checked_apply(model, variables, x, context, rngs=rngs, mutable=list(mutable))
    if task.almanac:
        y = _restored(task.almanac, y, x, origins, lane.horizon)
    return y[:, task.scored], changed
