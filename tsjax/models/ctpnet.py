"""CTPNet: dependencies across channels, within subsequences and between them."""

import math
from typing import ClassVar, Literal

import flax.linen as nn
from einops import rearrange

from tsjax.errors import UserError
from tsjax.layers import (
    Context,
    Dense,
    Dropout,
    FeedForward,
    LayerNorm,
    LinearAttention,
    downsample,
    interleave,
)
from tsjax.layers.attention import Tokens
from tsjax.layers.norm import Window
from tsjax.models.base import Model


class Block(nn.Module):
    """Equations 10-12."""

    heads: int
    hidden: int
    dropout: float

    @nn.compact
    def __call__(self, x: Tokens, context: Context) -> Tokens:
        y = LinearAttention(self.heads, name="attention")(x)
        x = LayerNorm(name="attention_norm")(x + Dropout(self.dropout, name="dropout")(y, context))
        y = FeedForward(self.hidden, self.dropout, name="feed_forward")(x, context)
        return LayerNorm(name="feed_forward_norm")(x + y)


class CTPNet(Model):
    """The temporal query, then trend and period blocks on the downsampled window."""

    temporal_query: bool = True
    trend_block: bool = True
    period_block: bool = True
    interval: int = 24
    width: int = 16
    heads: int = 2
    hidden: int = 32
    dropout: float = 0.1
    decode: Literal["sum", "period"] = "sum"

    pads: ClassVar[bool] = True
    norm_ddof: ClassVar[int] = 1

    def forecast(self, x: Window, context: Context) -> Window:
        channels = x.shape[1]
        x = rearrange(downsample(x, self.interval), "b c phase cycle -> (b c) phase cycle")
        z = Dense(self.width, name="encoder")(x)
        if self.trend_block:
            z += Block(self.heads, self.hidden, self.dropout, name="trend")(z, context)
        if self.period_block:
            block = Block(self.heads, self.hidden, self.dropout, name="across")
            between = block(z.mT, context).mT  # Equation 13
            # The block's normalisation runs across the phases and erases the level; z keeps it.
            z = z + between if self.decode == "sum" else between
        y = Dense(math.ceil(self.horizon / self.interval), name="decoder")(z)
        return rearrange(interleave(y)[:, : self.horizon], "(b c) step -> b c step", c=channels)

    @nn.nowrap
    def check(self, lookback: int) -> None:
        if self.interval > lookback:
            raise UserError(
                f"CTPNet's interval {self.interval} is longer than the look-back {lookback}. "
                f"Set model.interval to {lookback} or less, or raise --lookback."
            )
