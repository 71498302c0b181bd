"""Client: a Transformer across channels beside a linear map along time."""

from typing import ClassVar

import flax.linen as nn

from tsjax.layers import Context, Dense, Encoder, as_tokens, as_window
from tsjax.layers.norm import Window
from tsjax.models.base import Packable


class VariableEncoder(nn.Module):
    """TVDN, Equations 1-3. A token is a channel's whole window."""

    horizon: int
    layers: int
    heads: int
    hidden: int
    dropout: float

    @nn.compact
    def __call__(self, x: Window, context: Context) -> Window:
        channels, tokens = x.shape[1], as_tokens(x)
        encoder = Encoder(
            self.layers, self.heads, channels, self.hidden, self.dropout, name="encoder"
        )
        weight = self.param("linear_weight", nn.initializers.ones, (channels,))
        attended = Dense(self.horizon, axis=0, name="head")(encoder(tokens, context))
        linear = Dense(self.horizon, axis=0, name="linear")(tokens)
        return as_window(attended, channels) + weight[:, None] * as_window(linear, channels)


class Client(Packable):
    """A Transformer with channels as tokens, plus a linear map; TVDN's first stage."""

    layers: int = 2
    heads: int = 8
    hidden: int = 32
    dropout: float = 0.1

    padded_sizes: ClassVar[tuple[str, ...]] = ("hidden",)
    norm_affine: ClassVar[bool] = True

    def forecast(self, x: Window, context: Context) -> Window:
        return VariableEncoder(
            self.horizon, self.layers, self.heads, self.hidden, self.dropout, name="variable"
        )(x, context)
