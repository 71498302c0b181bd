"""A linear forecaster with a cycle, which `tsjax.train.ridge` solves by least squares."""

from typing import Any, ClassVar, Literal

import flax.linen as nn
import jax.numpy as jnp

from tsjax.layers import Context
from tsjax.layers.input_map import InputMap
from tsjax.layers.norm import EPSILON, Window
from tsjax.layers.products import by_map
from tsjax.models.naive import Solved

Choice = float | str
"""A number, or "auto" for the candidate that is best on validation."""


class Ridge(Solved):
    """A linear map and a cycle, solved in closed form.

    A window `x` with mean `m` and standard deviation `s` gives `m + (x - m) A + s b[phase]`.
    The other fields say how `A` and `b` are found. docs/models/ridge.md explains each.
    """

    penalty: Choice = "auto"
    weighting: Choice = "auto"
    cycle_penalty: Choice = 1.0
    per_channel: bool = False
    prior: Literal["mean", "season"] = "mean"
    """The forecast that the penalty shrinks it towards. With `season` it has no cycle `b`."""

    choices: ClassVar[tuple[str, ...]] = ("penalty", "weighting", "cycle_penalty")
    """The fields that are a `Choice`."""

    @nn.compact
    def __call__(self, x: Window, context: Context) -> Window:
        y = super().__call__(x, context)
        if context.known is None:
            return y
        other = InputMap(self.horizon, self.period, self.per_channel, name="inputs")(x, context)
        return y + self.param("input_share", nn.initializers.zeros, ()) * (other - y)

    def forecast(self, x: Window, context: Context) -> Window:
        if self.prior == "season":
            return self._from_season(x)
        mean = x.mean(-1, keepdims=True)
        x -= mean
        spread = jnp.sqrt(jnp.square(x).mean(-1, keepdims=True) + EPSILON)
        y = self._mapped(x, "kernel")
        for name, rows, period in context.cycles(self.period):
            table = self.param(name, nn.initializers.zeros, (rows, *y.shape[1:]))
            y += spread * table[context.origin % period]
        return y + mean

    @nn.nowrap
    def _from_season(self, x: Window) -> Window:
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

    @nn.nowrap
    def _mapped(self, x: Window, name: str) -> Window:
        _, channels, lookback = x.shape
        maps = channels if self.per_channel else 1
        kernel = self.param(name, nn.initializers.zeros, (maps, lookback, self.horizon))
        return by_map(x, kernel)
