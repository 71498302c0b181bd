"""PatchTST: a Transformer over the patches of each channel."""

from collections.abc import Mapping
from typing import Any, ClassVar

import flax.linen as nn
import jax.numpy as jnp
from einops import rearrange

from tsjax.errors import UserError
from tsjax.layers import (
    Attention,
    Context,
    Dense,
    Dropout,
    FeedForward,
    as_tokens,
    as_window,
    patches,
)
from tsjax.layers.attention import Scores, Tokens
from tsjax.layers.dense import uniform
from tsjax.layers.norm import EPSILON, Window
from tsjax.models.base import Packable


class Layer(nn.Module):
    """A post-norm layer with batch normalisation, whose scores add to the previous layer's."""

    heads: int
    tokens: int
    hidden: int
    dropout: float

    @nn.compact
    def __call__(
        self, x: Tokens, carried: Scores | None, context: Context
    ) -> tuple[Tokens, Scores]:
        def norm(name: str) -> nn.BatchNorm:
            return nn.BatchNorm(
                not context.training, axis=0, momentum=0.9, epsilon=EPSILON, name=name
            )

        y, scores = Attention(self.heads, self.tokens, name="attention")(x, x, x, context, carried)
        x = norm("attention_norm")(x + Dropout(self.dropout, name="dropout")(y, context))
        y = FeedForward(self.hidden, self.dropout, name="feed_forward")(x, context)
        return norm("feed_forward_norm")(x + y), scores


class PatchTST(Packable):
    """A Transformer over patches, a channel at a time."""

    patch: int = 16
    stride: int = 8
    width: int = 128
    layers: int = 3
    heads: int = 16
    hidden: int = 256
    dropout: float = 0.2

    padded_sizes: ClassVar[tuple[str, ...]] = ("hidden",)
    short_series: ClassVar[dict[str, Any]] = {"width": 32}

    def forecast(self, x: Window, context: Context) -> Window:
        series = as_tokens(x)
        series = jnp.pad(series, ((0, self.stride), (0, 0)), mode="edge")
        h = rearrange(
            patches(series, self.patch, self.stride), "patch step series -> step series patch"
        )
        h = Dense(self.width, axis=0, name="embed")(h)
        count = h.shape[-1]
        h += self.param("position", uniform(0.02), (self.width, count))[:, None]
        h = Dropout(self.dropout, name="dropout")(h.reshape(self.width, -1), context)
        scores = None
        for index in range(self.layers):
            layer = Layer(self.heads, count, self.hidden, self.dropout, name=f"layer_{index}")
            h, scores = layer(h, scores, context)
        h = rearrange(h, "width (series patch) -> (width patch) series", patch=count)
        return as_window(Dense(self.horizon, axis=0, name="head")(h), x.shape[1])

    @nn.nowrap
    def check(self, lookback: int) -> None:
        if self.patch > lookback + self.stride:
            raise UserError(
                f"PatchTST's patch of {self.patch} steps does not fit the look-back {lookback}. "
                "Lower model.patch, or raise --lookback."
            )

    @classmethod
    def fitted(cls, lookback: int, cycle: int, advised: Mapping[str, Any]) -> dict[str, Any]:
        """Patches of a third of a short look-back."""
        if lookback >= 48:
            return {}
        return {"patch": max(2, lookback // 3), "stride": max(1, lookback // 6)}
