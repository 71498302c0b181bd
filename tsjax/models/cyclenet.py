"""CycleNet: subtract a learned cycle, forecast the remainder, add the cycle back."""

from typing import Any, ClassVar, Literal

import flax.linen as nn

from tsjax.layers import Context, Dense, as_tokens, as_window
from tsjax.layers.norm import Window
from tsjax.models.base import Packable


class CycleNet(Packable):
    """A learned cycle, and an MLP or a linear map of what it leaves."""

    learned_cycle: bool = True
    head: Literal["mlp", "linear"] = "mlp"
    width: int = 512

    padded_sizes: ClassVar[tuple[str, ...]] = ("width",)
    norm_ddof: ClassVar[int] = 1
    short_series: ClassVar[dict[str, Any]] = {"width": 128}

    def forecast(self, x: Window, context: Context) -> Window:
        h = as_tokens(x)
        if self.head == "mlp":
            h = nn.relu(Dense(self.width, axis=0, name="hidden")(h))
        return as_window(Dense(self.horizon, axis=0, name="output")(h), x.shape[1])
