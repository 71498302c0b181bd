"""Two linear forecasters, which `tsjax.solve` fits by least squares."""

import functools
from collections.abc import Mapping
from typing import Any, ClassVar, Literal

import flax.linen as nn
import jax.numpy as jnp

from tsjax.layers import Context
from tsjax.layers.input_map import InputMap
from tsjax.layers.norm import EPSILON, Window
from tsjax.layers.products import by_map
from tsjax.models.base import Model
from tsjax.models.fitters import CYCLE_RIDGE, SEASONAL_RIDGE, Fitter
from tsjax.models.solved import Solved

Choice = float | str
"""A number, or "auto" for the candidate that is best on validation."""


def at_lookback(name: str, steps: int | None) -> str:
    """The name of a shorter look-back's table or chosen setting. None is the whole window."""
    return name if steps is None else f"{name}_at_{steps}"


class Ridge(Solved):
    """A linear map and a cycle, solved in closed form.

    A window `x` with mean `m` and standard deviation `s` gives `m + (x - m) A + s b[phase]`.
    Each shorter look-back that it averages adds a table, which its last steps' deviation scales.
    The other fields say how `A` and `b` are found. docs/models/ridge.md explains each.
    """

    penalty: Choice = "auto"
    weighting: Choice = "auto"
    cycle_penalty: Choice = 1.0
    per_channel: bool = False
    prior: Literal["mean", "season"] = "mean"
    """The forecast that the penalty shrinks it towards. `season` names the `SeasonalRidge`."""

    fitter: ClassVar[Fitter] = CYCLE_RIDGE
    added_settings: ClassVar[dict[str, Any]] = {"prior": "mean"}
    solver_choices: ClassVar[tuple[str, ...]] = ("penalty", "weighting", "cycle_penalty")
    pads: ClassVar[bool] = True

    def __new__(cls, *positional: Any, **fields: Any) -> Any:
        return object.__new__(cls.named_by(fields))

    @classmethod
    def named_by(cls, fields: Mapping[str, Any]) -> type[Model]:
        if fields.get("prior") != "season" or issubclass(cls, SeasonalRidge):
            return cls
        return SeasonalRidge if cls is Ridge else _seasonal(cls)  # type: ignore[arg-type]

    def forecast(self, x: Window, context: Context) -> Window:
        mean = x.mean(-1, keepdims=True)
        x -= mean
        y = self._mapped(x, "kernel")
        variances = {None: jnp.square(x).mean(-1, keepdims=True)} | {
            steps: x[..., -steps:].var(-1, keepdims=True) for steps in context.shorter_lookbacks
        }
        for steps, variance in variances.items():
            spread = jnp.sqrt(variance + EPSILON)
            for name, rows, period in context.cycles(self.period):
                shape = rows, *y.shape[1:]
                table = self.param(at_lookback(name, steps), nn.initializers.zeros, shape)
                y += spread * table[context.origin % period]
        return y + mean

    @nn.nowrap
    def _mapped(self, x: Window, name: str) -> Window:
        _, channels, lookback = x.shape
        maps = channels if self.per_channel else 1
        kernel = self.param(name, nn.initializers.zeros, (maps, lookback, self.horizon))
        return by_map(x, kernel)


class SeasonalRidge(Ridge):
    """A linear map that is shrunk towards the seasonal naive forecast. It has no cycle `b`."""

    prior: Literal["mean", "season"] = "season"

    fitter: ClassVar[Fitter] = SEASONAL_RIDGE
    idle_settings: ClassVar[tuple[str, ...]] = ("cycle_penalty",)

    @nn.compact
    def __call__(self, x: Window, context: Context) -> Window:
        y = super().__call__(x, context)
        if context.known is None:
            return y
        other = InputMap(self.horizon, self.period, self.per_channel, name="inputs")(x, context)
        return y + self.param("input_share", nn.initializers.zeros, ()) * (other - y)

    def forecast(self, x: Window, context: Context) -> Window:
        """The mean of a map of the values and, for a positive channel, one of their logarithms."""

        def param(name: str, *more: int) -> Any:
            return self.param(name, nn.initializers.zeros, (x.shape[1], *more))

        def mapped(x: Window, prefix: str) -> Window:
            last = x[..., -1:]
            bias = param(f"{prefix}bias", self.horizon)
            return last + self._mapped(x - last, f"{prefix}kernel") + bias

        zero, least, share = (param(name)[:, None] for name in ("zero", "least", "log_share"))
        plain, logs = mapped(x, ""), jnp.log(jnp.maximum(x - zero, least))
        # Logarithms say nothing of a window that has fallen far below all the training values.
        holds = (share > 0) & (x - zero >= least).all(-1, keepdims=True)
        other = zero + jnp.exp(mapped(logs, "log_"))
        return plain + share * (jnp.where(holds, other, plain) - plain)


@functools.cache
def _seasonal(subclass: type[Ridge]) -> type[Ridge]:
    """A user's subclass of the ridge, on top of the seasonal one."""
    return type(subclass.__name__, (subclass, SeasonalRidge), {})
