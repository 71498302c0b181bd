"""Forecasts that need no training."""

from typing import Any, ClassVar

import flax.linen as nn
import jax.numpy as jnp

from tsjax.errors import UserError
from tsjax.layers import Context
from tsjax.layers.norm import Window
from tsjax.models.base import Packable, Phase
from tsjax.models.fitters import NOTHING, Fitter


class Untrained(Packable):
    """A model that takes no gradient steps."""

    instance_norm: bool = False

    fitter: ClassVar[Fitter] = NOTHING

    @nn.nowrap
    def phases(self) -> tuple[Phase, ...]:
        return ()

    @nn.nowrap
    def effect(self, x: Window, context: Context) -> Window | None:
        return None

    @classmethod
    def defaults(cls) -> dict[str, Any]:
        """It has no settings, since the plug-ins have weights, which nothing would train."""
        return {}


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
