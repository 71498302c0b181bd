"""TQNet: the temporal query in front of a shallow residual MLP."""

from typing import ClassVar

import flax.linen as nn

from tsjax.layers import Context, Dense, Dropout, gelu
from tsjax.layers.norm import Window
from tsjax.models.base import Model


class Block(nn.Module):
    width: int
    steps: int
    dropout: float

    @nn.compact
    def __call__(self, x: Window, context: Context) -> Window:
        h = Dense(self.width, name="embed")(x)
        y = gelu(Dense(self.width, name="first")(h))
        y = gelu(Dense(self.width, name="second")(y))
        y = Dropout(self.dropout, name="dropout")(h + y, context)
        return Dense(self.steps, name="head")(y)


class TQNet(Model):
    """Attention across channels, asked by a learned periodic table, then an MLP."""

    temporal_query: bool = True
    width: int = 512
    dropout: float = 0.5
    blocks: int = 1

    pads: ClassVar[bool] = True
    norm_ddof: ClassVar[int] = 1

    def forecast(self, x: Window, context: Context) -> Window:
        for index in range(1, self.blocks):
            x += Block(self.width, x.shape[-1], self.dropout, name=f"block_{index}")(x, context)
            x = self.attend(x, context, name=f"query_{index}")
        return Block(self.width, self.horizon, self.dropout, name="mlp")(x, context)
