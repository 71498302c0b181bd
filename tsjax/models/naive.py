"""Forecasts that need no training."""

from typing import Any

import flax.linen as nn
import jax.numpy as jnp

from tsjax.errors import UserError
from tsjax.layers import Context
from tsjax.layers.effect import gain
from tsjax.layers.norm import Window
from tsjax.models.base import Model, Packable, Phase


class Untrained(Packable):
    instance_norm: bool = False

    @nn.nowrap
    def phases(self) -> tuple[Phase, ...]:
        return ()

    @nn.nowrap
    def effect(self, x: Window, context: Context) -> Window | None:
        return None

    @classmethod
    def defaults(cls) -> dict[str, Any]:
        """None: the plug-ins have weights, which nothing would train."""
        return {}


class Solved(Untrained):
    """A model with a period, whose parameters are found without gradients."""

    @nn.nowrap
    def uses_period(self) -> bool:
        return True

    @nn.nowrap
    def effect(self, x: Window, context: Context) -> Window | None:
        known = context.known
        assert known is not None
        kernel = self.param("effect", nn.initializers.zeros, (x.shape[1], known.shape[1]))
        effects = jnp.einsum("cf,bft->bct", kernel, known, precision="highest")
        return effects * gain(self, x, context)

    @classmethod
    def defaults(cls) -> dict[str, Any]:
        """Its own fields, without the plug-ins."""
        inherited = Model.defaults()
        return {k: v for k, v in super(Untrained, cls).defaults().items() if k not in inherited}


class LastValue(Untrained):
    """Repeats the last value."""

    def forecast(self, x: Window, context: Context) -> Window:
        return jnp.repeat(x[..., -1:], self.horizon, axis=-1)


class SeasonalNaive(Untrained):
    """Repeats the last period."""

    def forecast(self, x: Window, context: Context) -> Window:
        return x[..., x.shape[-1] - context.period + jnp.arange(self.horizon) % context.period]

    @nn.nowrap
    def uses_period(self) -> bool:
        return True

    @nn.nowrap
    def check(self, lookback: int) -> None:
        if self.period > lookback:
            raise UserError(
                f"The seasonal naive forecast repeats the last {self.period} steps, but the "
                f"look-back is {lookback}. Raise --lookback, or give a shorter --period."
            )

    @classmethod
    def least_lookback(cls, period: int) -> int:
        return period
