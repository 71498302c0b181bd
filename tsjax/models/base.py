"""What every model shares: instance normalisation, the plug-ins and the phases of training."""

import dataclasses
import functools
import operator
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple, Self

import flax.linen as nn
import jax.numpy as jnp

from tsjax.data.examples import TrainingWindows
from tsjax.data.wall_clock import WallClock
from tsjax.layers import Context, Dense, InstanceNorm, PeriodicTable, TemporalQuery, switch
from tsjax.layers.effect import Effect
from tsjax.layers.norm import Window
from tsjax.layers.switches import is_never
from tsjax.layers.temporal_query import QuerySource
from tsjax.models.fitters import GRADIENT, Fitter
from tsjax.ranges import around, log_uniform, uniform

Variables = dict[str, Any]
"""Flax's collections: `params`, and whatever else the model keeps, such as batch statistics."""


@dataclasses.dataclass(frozen=True)
class Phase:
    """A stretch of training with its own optimiser state, schedule and patience."""

    stage: str = "full"
    """The part of the model that runs. The model reads it from `Context.stage`."""
    trains: tuple[str, ...] | None = None
    """The top-level submodules that learn. None is all of them."""
    rate: float = 1.0
    """A factor on the trial's learning rate."""


class Situation(NamedTuple):
    """What a model may have to know of its trial before it sees a window."""

    lookback: int
    channels: int
    target: int | None
    batch_size: int
    seed: int
    code: str
    """The digest of the user's model."""
    wall_clock: Callable[[], WallClock | None]


class Model(nn.Module):
    """A forecaster. A subclass declares its settings as fields and implements `forecast`.

    Recipes consult the `short_series`, `least_lookback` and `fitted` of built-in models only, which
    hold for their subclasses too.
    """

    horizon: int
    period: int = 1
    instance_norm: bool = True
    linear_skip: bool = False
    learned_cycle: bool = False
    temporal_query: bool = False
    query_heads: int = 4
    query_dropout: float = 0.5
    query_source: QuerySource = "table"
    key_source: QuerySource = "input"
    query_attention: bool = True

    fitter: ClassVar[Fitter] = GRADIENT
    """How it gets its weights."""
    solver_choices: ClassVar[tuple[str, ...]] = ()
    """Fields that only its solver reads. Each is a number, or "auto" for the solver's choice."""
    idle_settings: ClassVar[tuple[str, ...]] = ()
    """Inherited fields that change nothing in it, and so tell no two trials apart."""
    added_settings: ClassVar[dict[str, Any]] = {}
    """Fields that older run folders lack, with the value that their trials ran with. An id leaves
    that value out, so those trials keep their ids and a sweep still resumes them."""
    lane_settings: ClassVar[tuple[str, ...]] = ("query_dropout",)
    """Fields that may hold a traced value, and so differ between the lanes of a pack."""
    search_space: ClassVar[Mapping[str, Any]] = {
        "lr": around(5),
        "train.weight_decay": log_uniform(1e-3, 1),
    }
    """What `tune` draws, by the settings' full names: a range, or a list of values. A setting
    that the model lacks is left out."""
    pads: ClassVar[bool] = False
    """Whether a larger `horizon` or `period` only appends to parameters' axes and leaves the
    trial's own steps as they were. If not, each horizon and period is compiled apart."""
    padded_sizes: ClassVar[tuple[str, ...]] = ()
    """Fields whose larger values only append to parameters' axes, where zeros change nothing."""
    switches: ClassVar[tuple[str, ...]] = ()
    """Fields that it reads only through `tsjax.layers.switch`, or only in `phases`. With "stage"
    among them, that holds for `Context.stage` too."""
    reads_gaps: ClassVar[bool] = False
    """Whether a missing input reaches it as NaN. If not, it is filled from the past."""
    compiles_itself: ClassVar[bool] = False
    """Whether its work is in programs of its own, which a program around it would compile anew."""
    norm_ddof: ClassVar[int] = 0
    norm_affine: ClassVar[bool] = False
    short_series: ClassVar[dict[str, Any]] = {}
    """The settings that a recipe gives it on a short series, where its paper has none."""
    usual_recipe: ClassVar[str | None] = None
    """The recipe of a user's model that has no built-in one to inherit from."""
    is_probed: ClassVar[bool] = True
    """Whether a user's model is traced to learn what it reads and logs. If not, it logs nothing
    and `uses_period` is the whole truth."""

    @nn.compact
    def __call__(self, x: Window, context: Context) -> Window:
        effect = None if context.known is None else self.effect(x, context)
        if effect is None:
            return self._normalised(x, context)
        past, ahead = effect[..., : x.shape[-1]], effect[..., x.shape[-1] :]
        return self._normalised(x - past, context) + ahead

    @nn.nowrap
    def effect(self, x: Window, context: Context) -> Window | None:
        """What the inputs that are known in advance add to each step of look-back and horizon.

        The model forecasts the rest. With None, it forecasts the values themselves.
        """
        return Effect(name="effect")(x, context)

    @nn.nowrap
    def _normalised(self, x: Window, context: Context) -> Window:
        if is_never(self.instance_norm):
            return self._plugged(x, context)
        norm = InstanceNorm(x.shape[1], self.norm_ddof, self.norm_affine, name="norm")
        normed, moments = norm(x)
        y = self._plugged(switch(self.instance_norm, lambda on: normed if on else x), context)
        return switch(self.instance_norm, lambda on: norm.restore(y, moments) if on else y)

    @nn.nowrap
    def _plugged(self, x: Window, context: Context) -> Window:
        if is_never(self.learned_cycle):
            return self._with_skip(x, context)
        _, channels, lookback = x.shape
        tables = (
            PeriodicTable(rows, channels, name=name)(
                dataclasses.replace(context, period=period), lookback + self.horizon
            )
            for name, rows, period in context.cycles(self.period)
        )
        cycle = functools.reduce(operator.add, tables)
        cycle = switch(self.learned_cycle, lambda on: cycle if on else jnp.zeros_like(cycle))
        return self._with_skip(x - cycle[..., :lookback], context) + cycle[..., lookback:]

    @nn.nowrap
    def _with_skip(self, x: Window, context: Context) -> Window:
        def skip() -> Window:
            zeros = nn.initializers.zeros
            return Dense(self.horizon, kernel_init=zeros, bias_init=zeros, name="skip")(x)

        y = _an_array(self.forecast(self.attend(x, context), context), self)
        return switch(self.linear_skip, lambda on: y + skip() if on else y)

    def forecast(self, x: Window, context: Context) -> Window:
        """Map (batch, channel, lookback) to (batch, channel, horizon), on the normalised scale."""
        raise NotImplementedError

    def attend(self, x: Window, context: Context, name: str = "query") -> Window:
        """The temporal query in front of the model, if it is switched on."""
        if is_never(self.temporal_query):
            return x
        asked = TemporalQuery(
            self.period,
            self.query_heads,
            self.query_dropout,
            self.query_source,
            self.key_source,
            self.query_attention,
            name=name,
        )(x, context)
        return switch(self.temporal_query, lambda on: asked if on else x)

    @nn.nowrap
    def phases(self) -> tuple[Phase, ...]:
        """The phases of training, in order. A model that learns nothing has none."""
        return (Phase(),)

    @nn.nowrap
    def uses_period(self) -> bool:
        """Whether the forecast is known to depend on the period.

        If not, a grid over periods runs it once, unless a trace of a user's model shows otherwise.
        """
        reads_table = "table" in (self.query_source, self.key_source) or not self.query_attention
        return self.learned_cycle or (self.temporal_query and reads_table)

    @nn.nowrap
    def check(self, lookback: int) -> None:
        """Raise a `UserError` if these settings cannot work on such a window."""

    @nn.nowrap
    def settled_settings(
        self, settings: dict[str, Any], given: Mapping[str, Any], situation: Situation
    ) -> dict[str, Any]:
        """A trial's settings, from those that have `defaults` and all that the user has `given`."""
        return settings

    @nn.nowrap
    def situated(self, situation: Situation) -> Self:
        """The model as one trial runs it."""
        return self

    @property
    def compiled_for(self) -> object:
        """What `situated` adds to its settings. Only trials that agree in it share a program."""
        return None

    @property
    def least_batch(self) -> int:
        """The number of windows to a multiple of which it fills up a batch."""
        return 1

    @nn.nowrap
    def drawn_for_seed(self, variables: Variables, seed: int) -> Variables:
        """A trial's initial weights, from those of Flax's `init`. It runs on the host."""
        return variables

    @nn.nowrap
    def verify_training(
        self, windows: TrainingWindows, batch_size: int, say: Callable[[str], None]
    ) -> None:
        """Raise a `UserError` if it would train wrongly. It is asked before a sweep trains."""

    @classmethod
    def with_settings(cls, horizon: int, period: int, settings: Mapping[str, Any]) -> Self:
        return cls(horizon=horizon, period=period, **settings)

    @classmethod
    def named_by(cls, fields: Mapping[str, Any]) -> type["Model"]:
        """The class that these settings stand for, where one name covers several."""
        return cls

    @classmethod
    def defaults(cls) -> dict[str, Any]:
        """The model's settings with their default values."""
        return settings_of(cls)

    @classmethod
    def least_lookback(cls, period: int) -> int:
        """The shortest look-back that a recipe may give it."""
        return 1

    @classmethod
    def fitted(cls, lookback: int, cycle: int, advised: Mapping[str, Any]) -> dict[str, Any]:
        """The settings that must change for a recipe's `advised` ones to fit this look-back.

        `cycle` is the data's shortest period, or 1.
        """
        return {}


class Packable(Model):
    """A model whose horizons, periods, dropout rates and plug-ins can all share one program."""

    lane_settings: ClassVar[tuple[str, ...]] = ("dropout", "query_dropout")
    search_space: ClassVar[Mapping[str, Any]] = {
        **Model.search_space,
        "model.dropout": uniform(0, 0.6),
    }
    pads: ClassVar[bool] = True
    switches: ClassVar[tuple[str, ...]] = (
        *("instance_norm", "linear_skip", "learned_cycle"),
        *("temporal_query", "query_source", "key_source", "query_attention"),
    )


class ContractError(TypeError):
    """A user's model breaks a rule that all models keep, whatever its settings."""


def _an_array(y: Any, model: Any) -> Window:
    if not hasattr(y, "shape"):
        what = "None" if y is None else f"a {type(y).__name__}"
        raise ContractError(
            f"{type(model).__name__} returns {what}, but must return only its forecast, as an "
            'array of (batch, channel, horizon). Use self.sow("losses", name, value) for a term '
            'of the loss, "metrics" for a value to log, and "intermediates" for anything else.'
        )
    return y


def checked_apply(
    model: Any, variables: Variables, x: Window, context: Context, **options: Any
) -> tuple[Window, Variables]:
    """Flax's `apply` with `mutable`, which refuses a forecast of the wrong shape."""
    y, changed = model.apply(variables, x, context, **options)
    _an_array(y, model)
    expected = (*x.shape[:2], model.horizon)
    if y.shape != expected:
        raise ValueError(f"The model gave {y.shape}, not (batch, channel, horizon) = {expected}")
    return y, dict(changed)


def is_plain(value: object) -> bool:
    """Whether a run folder can keep it as a setting."""
    if isinstance(value, tuple):
        return all(map(is_plain, value))
    return isinstance(value, bool | int | float | str | None)


def settings_of(module: type[nn.Module]) -> dict[str, Any]:
    """The fields of a module that a grid can set: those whose default is plain data."""
    return {
        field.name: field.default
        for field in dataclasses.fields(module)
        if field.name not in ("horizon", "period", "parent", "name") and is_plain(field.default)
    }
