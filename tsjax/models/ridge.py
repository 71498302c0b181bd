"""A linear forecaster with a cycle, which `tsjax.train.ridge` solves by least squares."""

from typing import Any, ClassVar

import flax.linen as nn
import jax.numpy as jnp

from tsjax.layers import Context
from tsjax.layers.norm import EPSILON, Window
from tsjax.layers.products import contract
from tsjax.models.base import Model
from tsjax.models.naive import Untrained

Choice = float | str
"""A number, or "auto" for the candidate that is best on validation."""


class Ridge(Untrained):
    """A linear map and a cycle, solved in closed form.

    A window `x` with mean `m` and standard deviation `s` gives `m + (x - m) A + s b[phase]`.
    The other fields say how `A` and `b` are found. docs/models/ridge.md explains each.
    """

    penalty: Choice = "auto"
    weighting: Choice = "auto"
    cycle_penalty: Choice = 1.0
    per_channel: bool = False

    choices: ClassVar[tuple[str, ...]] = ("penalty", "weighting", "cycle_penalty")
    """The fields that are a `Choice`."""

    def forecast(self, x: Window, context: Context) -> Window:
        _, channels, lookback = x.shape
        mean = x.mean(-1, keepdims=True)
        x -= mean
        spread = jnp.sqrt(jnp.square(x).mean(-1, keepdims=True) + EPSILON)
        maps = channels if self.per_channel else 1
        kernel = self.param("kernel", nn.initializers.zeros, (maps, lookback, self.horizon))
        if self.per_channel:
            y = contract("bcl,clh->bch", x, kernel)
        else:
            y = contract("nl,lh->nh", x.reshape(-1, lookback), kernel[0])
            y = y.reshape(-1, channels, self.horizon)
        for name, rows, period in context.cycles(self.period):
            table = self.param(name, nn.initializers.zeros, (rows, channels, self.horizon))
            y += spread * table[context.origin % period]
        return y + mean

    @nn.nowrap
    def uses_period(self) -> bool:
        return True

    @classmethod
    def defaults(cls) -> dict[str, Any]:
        """Its own fields, without the plug-ins."""
        inherited = Model.defaults()
        return {k: v for k, v in super(Untrained, cls).defaults().items() if k not in inherited}
