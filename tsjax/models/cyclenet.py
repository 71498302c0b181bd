"""CycleNet: subtract a learned cycle, forecast the remainder, add the cycle back."""

from typing import ClassVar, Literal

import flax.linen as nn

from tsjax.layers import Context, Dense, PeriodicTable
from tsjax.layers.norm import Window
from tsjax.models.base import Model


class CycleNet(Model):
    """A learned cycle, and an MLP or a linear map of what it leaves."""

    head: Literal["mlp", "linear"] = "mlp"
    width: int = 512

    pads: ClassVar[bool] = True
    norm_ddof: ClassVar[int] = 1

    def forecast(self, x: Window, context: Context) -> Window:
        _, channels, lookback = x.shape
        cycle = PeriodicTable(self.period, channels, name="cycle")(context, lookback + self.horizon)
        h = x - cycle[..., :lookback]
        if self.head == "mlp":
            h = nn.relu(Dense(self.width, name="hidden")(h))
        return Dense(self.horizon, name="output")(h) + cycle[..., lookback:]

    @nn.nowrap
    def uses_period(self) -> bool:
        return True
