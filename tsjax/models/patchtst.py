"""PatchTST: a Transformer over the patches of each channel."""

from typing import ClassVar

import flax.linen as nn
import jax.numpy as jnp
from einops import rearrange

from tsjax.errors import UserError
from tsjax.layers import Attention, Context, Dense, Dropout, FeedForward, patches
from tsjax.layers.attention import Scores, Tokens
from tsjax.layers.dense import uniform
from tsjax.layers.norm import EPSILON, Window
from tsjax.models.base import Model


class Layer(nn.Module):
    """A post-norm layer with batch normalisation, whose scores add to the previous layer's."""

    heads: int
    hidden: int
    dropout: float

    @nn.compact
    def __call__(
        self, x: Tokens, carried: Scores | None, context: Context
    ) -> tuple[Tokens, Scores]:
        def norm(name: str) -> nn.BatchNorm:
            return nn.BatchNorm(not context.training, momentum=0.9, epsilon=EPSILON, name=name)

        y, scores = Attention(self.heads, name="attention")(x, x, x, context, carried)
        x = norm("attention_norm")(x + Dropout(self.dropout, name="dropout")(y, context))
        y = FeedForward(self.hidden, self.dropout, name="feed_forward")(x, context)
        return norm("feed_forward_norm")(x + y), scores


class PatchTST(Model):
    """A Transformer over patches, a channel at a time."""

    patch: int = 16
    stride: int = 8
    width: int = 128
    layers: int = 3
    heads: int = 16
    hidden: int = 256
    dropout: float = 0.2

    pads: ClassVar[bool] = True

    def forecast(self, x: Window, context: Context) -> Window:
        series = rearrange(x, "batch channel time -> (batch channel) time")
        series = jnp.pad(series, ((0, 0), (0, self.stride)), mode="edge")
        h = Dense(self.width, name="embed")(patches(series, self.patch, self.stride))
        h += self.param("position", uniform(0.02), h.shape[1:])
        h = Dropout(self.dropout, name="dropout")(h, context)
        scores = None
        for index in range(self.layers):
            layer = Layer(self.heads, self.hidden, self.dropout, name=f"layer_{index}")
            h, scores = layer(h, scores, context)
        h = rearrange(h, "(batch channel) patch width -> batch channel (width patch)", batch=len(x))
        return Dense(self.horizon, name="head")(h)

    @nn.nowrap
    def check(self, lookback: int) -> None:
        if self.patch > lookback + self.stride:
            raise UserError(
                f"PatchTST's patch of {self.patch} steps does not fit the look-back {lookback}. "
                "Lower model.patch, or raise --lookback."
            )
