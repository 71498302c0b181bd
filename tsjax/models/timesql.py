"""TimeSQL: each channel patched at several scales, with an encoder for each scale."""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal

import flax.linen as nn
import jax.numpy as jnp
from einops import rearrange
from jaxtyping import Array, Float

from tsjax.errors import UserError
from tsjax.layers import Context, Dense, Dropout, Encoder, as_tokens, as_window, gelu, patches
from tsjax.layers.convolution import Convolution
from tsjax.layers.dense import uniform
from tsjax.layers.lstm import LSTM
from tsjax.layers.norm import Window
from tsjax.models.base import Packable

Kind = Literal["lstm", "transformer", "cnn"]


class ScaleEncoder(nn.Module):
    """Equation 5, flattened."""

    kind: Kind
    width: int
    heads: int
    dropout: float

    @nn.compact
    def __call__(
        self, x: Float[Array, "patch length series"], context: Context
    ) -> Float[Array, "feature series"]:
        if self.kind == "lstm":
            h = LSTM(self.width, name="lstm")(x)
            return rearrange(h, "patch width series -> (patch width) series")
        h = rearrange(x, "patch length series -> length series patch")
        if self.kind == "cnn":
            for name in ("first", "second"):
                h = gelu(Convolution(self.width, taps=3, name=name)(h))
        else:
            h = Dense(self.width, axis=0, name="embed")(h)
            h += self.param("position", uniform(0.02), (self.width, len(x)))[:, None]
            encoder = Encoder(
                1, self.heads, len(x), 2 * self.width, self.dropout, name="transformer"
            )
            h = encoder(h.reshape(self.width, -1), context).reshape(h.shape)
        return rearrange(h, "width series patch -> (patch width) series")


class TimeSQL(Packable):
    """Multi-scale patches through LSTM, Transformer or CNN encoders, a channel at a time."""

    scales: tuple[tuple[int, int], ...] = ((16, 8), (48, 24), (96, 48))
    encoder: Kind = "lstm"
    width: int = 64
    heads: int = 4
    head_layers: int = 1
    head_width: int = 256
    dropout: float = 0.0

    padded_sizes: ClassVar[tuple[str, ...]] = ("head_width",)
    norm_affine: ClassVar[bool] = True
    short_series: ClassVar[dict[str, Any]] = {"width": 32}

    def forecast(self, x: Window, context: Context) -> Window:
        series = as_tokens(x)
        features = [
            ScaleEncoder(self.encoder, self.width, self.heads, self.dropout, name=f"scale_{index}")(
                patches(series, length, stride), context
            )
            for index, (length, stride) in enumerate(self.scales)
        ]
        h = Dropout(self.dropout, name="dropout")(jnp.concatenate(features), context)
        for index in range(1, self.head_layers):
            h = gelu(Dense(self.head_width, axis=0, name=f"hidden_{index}")(h))
        y = Dense(self.horizon, axis=0, name="head")(h)
        return as_window(y, x.shape[1])

    @nn.nowrap
    def check(self, lookback: int) -> None:
        def is_scale(pair: object) -> bool:
            is_pair = isinstance(pair, tuple) and len(pair) == 2
            return is_pair and all(isinstance(n, int) and n > 0 for n in pair)  # type: ignore

        if not self.scales or not all(map(is_scale, self.scales)):
            raise UserError(
                f"model.scales is {self.scales}, but must hold (length, stride) pairs of positive "
                "whole numbers, such as ((16,8),(48,24)) or ((16,8),)."
            )
        longest = max(length for length, _ in self.scales)
        if longest > lookback:
            raise UserError(
                f"TimeSQL's patch of {longest} steps is longer than the look-back {lookback}. "
                "Shorten it in model.scales, or raise --lookback."
            )

    @classmethod
    def fitted(cls, lookback: int, cycle: int, advised: Mapping[str, Any]) -> dict[str, Any]:
        """Patches of a twelfth, a quarter and half of a look-back too short for the usual ones."""
        needed = max(length for length, _ in advised["scales"]) if "scales" in advised else 192
        if lookback >= needed:
            return {}
        lengths = sorted({max(1, lookback // parts) for parts in (12, 4, 2)})
        return {"scales": tuple((n, max(1, n // 2)) for n in lengths)}
