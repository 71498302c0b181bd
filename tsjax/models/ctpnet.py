"""CTPNet: dependencies across channels, within subsequences and between them."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar, Literal

import flax.linen as nn
from einops import rearrange
from jaxtyping import Array, Float

from tsjax.errors import UserError
from tsjax.layers import (
    Context,
    Dense,
    Dropout,
    FeedForward,
    LayerNorm,
    LinearAttention,
    as_tokens,
    as_window,
    downsample,
    interleave,
    switch,
)
from tsjax.layers.attention import Origin
from tsjax.layers.norm import Window
from tsjax.layers.patching import swapped
from tsjax.layers.pieces import Series, in_pieces
from tsjax.layers.products import contract
from tsjax.models.base import Packable
from tsjax.ranges import uniform

Subsequences = Float[Array, "feature series token"]

# The elements of encoded subsequences that a CPU works on at a time.
_PIECE = 12_288


class Block(nn.Module):
    """Equations 10-12."""

    heads: int
    hidden: int
    dropout: float

    @nn.compact
    def __call__(
        self, z: Subsequences, context: Context, origin: Origin | None = None
    ) -> Subsequences:
        x = rearrange(z, "feature series token -> feature (series token)")
        y = LinearAttention(self.heads, z.shape[-1], name="attention")(x, origin)
        x = LayerNorm(name="attention_norm")(x + Dropout(self.dropout, name="dropout")(y, context))
        y = FeedForward(self.hidden, self.dropout, name="feed_forward")(x, context)
        return LayerNorm(name="feed_forward_norm")(x + y).reshape(z.shape)


class CTPNet(Packable):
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

    search_space: ClassVar[Mapping[str, Any]] = {
        **Packable.search_space,
        "model.query_dropout": uniform(0, 0.8),
    }
    padded_sizes: ClassVar[tuple[str, ...]] = ("hidden",)
    switches: ClassVar[tuple[str, ...]] = (
        *Packable.switches,
        *("trend_block", "period_block", "decode"),
    )
    norm_ddof: ClassVar[int] = 1

    def forecast(self, x: Window, context: Context) -> Window:
        most = math.ceil(_PIECE / (self.width * self.interval))
        y = in_pieces(self, CTPNet._of_series, as_tokens(x), context, most)
        return as_window(y, x.shape[1])

    @nn.compact
    def _of_series(self, x: Series, context: Context) -> Series:
        x = downsample(x, self.interval)
        encoder = Dense(self.width, axis=0, name="encoder")
        decoder = Dense(math.ceil(self.horizon / self.interval), axis=0, name="decoder")
        z, origin = encoder(x), (encoder, x.reshape(len(x), -1))  # z is (width, series, phase).
        z = switch(self.trend_block, lambda on: self._with_trend(z, origin, context) if on else z)

        def with_periods() -> Series:
            """The decoder reads the last axis here, which saves swapping the axes back."""
            kernel, bias = decoder.weights(self.width)
            rows = self._with_periods(swapped(z), context).reshape(-1, self.width)
            return (contract("dc,nd->cn", kernel, rows) + bias[:, None]).reshape(-1, z.shape[1])

        y = switch(self.period_block, lambda on: with_periods() if on else interleave(decoder(z)))
        return y[: self.horizon]

    @nn.nowrap
    def _with_trend(self, z: Subsequences, origin: Origin, context: Context) -> Subsequences:
        return z + Block(self.heads, self.hidden, self.dropout, name="trend")(z, context, origin)

    @nn.nowrap
    def _with_periods(self, z: Subsequences, context: Context) -> Subsequences:
        """Equation 13, on (phase, series, width)."""
        between = Block(self.heads, self.hidden, self.dropout, name="across")(z, context)
        # The block's normalisation runs across the phases and erases the level; z keeps it.
        return switch(self.decode, lambda how: z + between if how == "sum" else between)

    @nn.nowrap
    def check(self, lookback: int) -> None:
        if self.interval > lookback:
            raise UserError(
                f"CTPNet's interval {self.interval} is longer than the look-back {lookback}. "
                f"Set model.interval to {lookback} or less, or raise --lookback."
            )

    @classmethod
    def fitted(cls, lookback: int, cycle: int, advised: Mapping[str, Any]) -> dict[str, Any]:
        """The longest divisor of the cycle that leaves each subsequence four steps."""
        longest = max(1, lookback // 4)
        if advised.get("interval", math.inf) <= longest:
            return {}
        divisors = [n for n in range(2, longest + 1) if cycle % n == 0]
        fallback = cycle if 1 < cycle <= lookback else min(longest, 8)
        return {"interval": max(divisors, default=fallback)}
