"""TimeXer: attention over a channel's patches, and from one global token to whole channels."""

from collections.abc import Mapping
from typing import Any, ClassVar

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from einops import rearrange, repeat
from jaxtyping import Array, Float

from tsjax.errors import UserError
from tsjax.layers import (
    Attention,
    Context,
    Dense,
    Dropout,
    FeedForward,
    LayerNorm,
    as_tokens,
    as_window,
    patches,
)
from tsjax.layers.attention import Tokens
from tsjax.layers.norm import Window
from tsjax.models.base import Packable


def position_code(width: int, count: int) -> Float[np.ndarray, "width count"]:
    """The Transformer's fixed code: sines in the even features, and cosines in the odd ones."""
    feature = np.arange(width)[:, None]
    angles = np.arange(count) / 10_000 ** (feature // 2 * 2 / width)
    return np.where(feature % 2, np.cos(angles), np.sin(angles)).astype(np.float32)


class Layer(nn.Module):
    """A post-norm layer on runs of `tokens`, of which each last one is a global token."""

    heads: int
    tokens: int
    hidden: int
    dropout: float

    @nn.compact
    def __call__(self, x: Tokens, channels: Tokens, context: Context) -> Tokens:
        def attended(name: str, query: Tokens, keys: Tokens, groups: int) -> Tokens:
            queries, seen = query.shape[1] // groups, keys.shape[1] // groups
            attention = Attention(self.heads, queries, self.dropout, keys=seen, name=name)
            y, _ = attention(query, keys, keys, context)
            y = Dropout(self.dropout, name=f"{name}_dropout")(y, context)
            return LayerNorm(name=f"{name}_norm")(query + y)

        x = attended("attention", x, x, groups=x.shape[1] // self.tokens)
        x = rearrange(x, "width (series token) -> width series token", token=self.tokens)
        whole = attended("cross_attention", x[..., -1], channels, groups=len(context.origin))
        x = jnp.concatenate([x[..., :-1], whole[..., None]], axis=-1).reshape(len(x), -1)
        y = FeedForward(self.hidden, self.dropout, name="feed_forward")(x, context)
        return LayerNorm(name="feed_forward_norm")(x + y)


class TimeXer(Packable):
    """A Transformer over each channel's patches, whose global token reads the other channels."""

    patch: int = 16
    width: int = 512
    layers: int = 1
    heads: int = 8
    hidden: int = 2048
    dropout: float = 0.1

    padded_sizes: ClassVar[tuple[str, ...]] = ("hidden",)
    short_series: ClassVar[dict[str, Any]] = {"width": 64, "hidden": 128}

    def forecast(self, x: Window, context: Context) -> Window:
        own, others = x, x
        if context.target is not None and x.shape[1] > 1:
            own, others = x[:, context.target, None], jnp.delete(x, context.target, axis=1)
        h = self._embedded(own)
        tokens = h.shape[-1]
        h = Dropout(self.dropout, name="dropout")(h.reshape(self.width, -1), context)
        channels = Dense(self.width, axis=0, name="embed_channels")(as_tokens(others))
        channels = Dropout(self.dropout, name="channel_dropout")(channels, context)
        for index in range(self.layers):
            layer = Layer(self.heads, tokens, self.hidden, self.dropout, name=f"layer_{index}")
            h = layer(h, channels, context)
        h = LayerNorm(name="final_norm")(h)
        h = rearrange(h, "width (series token) -> (width token) series", token=tokens)
        y = Dense(self.horizon, axis=0, name="head")(h)
        y = as_window(Dropout(self.dropout, name="head_dropout")(y, context), own.shape[1])
        # A lone target's forecast stands in every channel, of which only its own is read.
        return jnp.broadcast_to(y, (*x.shape[:2], self.horizon))

    @nn.nowrap
    def _embedded(self, x: Window) -> Float[Array, "width series token"]:
        """The newest whole patches of each channel, and then its global token."""
        batch, channels, lookback = x.shape
        h = patches(as_tokens(x)[lookback % self.patch :], self.patch, self.patch)
        h = rearrange(h, "patch step series -> step series patch")
        h = Dense(self.width, axis=0, bias=False, name="embed")(h)
        h += position_code(self.width, h.shape[-1])[:, None]
        whole = self.param("global_token", nn.initializers.normal(1.0), (self.width, channels))
        whole = repeat(whole, "width channel -> width (batch channel) 1", batch=batch)
        return jnp.concatenate([h, whole], axis=-1)

    @nn.nowrap
    def check(self, lookback: int) -> None:
        if self.patch > lookback:
            raise UserError(
                f"TimeXer's patch of {self.patch} steps is longer than the look-back {lookback}. "
                "Lower model.patch, or raise --lookback."
            )

    @classmethod
    def fitted(cls, lookback: int, cycle: int, advised: Mapping[str, Any]) -> dict[str, Any]:
        """Patches of a third of a short look-back."""
        return {} if lookback >= 48 else {"patch": max(1, lookback // 3)}
