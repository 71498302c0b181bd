"""The post-norm Transformer encoder that Client, iTransformer and TimeSQL share."""

import flax.linen as nn
from jax.typing import ArrayLike

from tsjax.layers.attention import Attention, Tokens
from tsjax.layers.context import Context
from tsjax.layers.dense import Dense, gelu
from tsjax.layers.dropout import Dropout
from tsjax.layers.norm import LayerNorm
from tsjax.layers.switches import switch


class FeedForward(nn.Module):
    """Dense, GELU, dropout, dense, dropout."""

    hidden: int
    dropout: ArrayLike

    @nn.compact
    def __call__(self, x: Tokens, context: Context) -> Tokens:
        y = gelu(Dense(self.hidden, axis=0, name="up")(x))
        y = Dropout(self.dropout, name="hidden_dropout")(y, context)
        y = Dense(len(x), axis=0, name="down")(y)
        return Dropout(self.dropout, name="dropout")(y, context)


class EncoderLayer(nn.Module):
    heads: int
    tokens: int
    hidden: int
    dropout: ArrayLike

    @nn.compact
    def __call__(self, x: Tokens, query: Tokens, context: Context) -> Tokens:
        y, _ = Attention(self.heads, self.tokens, self.dropout, name="attention")(
            query, x, x, context
        )
        x = LayerNorm(name="attention_norm")(x + Dropout(self.dropout, name="dropout")(y, context))
        y = FeedForward(self.hidden, self.dropout, name="feed_forward")(x, context)
        return LayerNorm(name="feed_forward_norm")(x + y)


class Encoder(nn.Module):
    """Encoder layers and a final normalisation."""

    layers: int
    heads: int
    tokens: int
    hidden: int
    dropout: ArrayLike

    @nn.compact
    def __call__(
        self, x: Tokens, context: Context, query: Tokens | None = None, asks: bool = True
    ) -> Tokens:
        """A `query` replaces the input's own queries in every layer, if the switch `asks` is on."""

        def queries(x: Tokens) -> Tokens:
            return x if query is None else switch(asks, lambda on: query if on else x)

        for index in range(self.layers):
            layer = EncoderLayer(
                self.heads, self.tokens, self.hidden, self.dropout, name=f"layer_{index}"
            )
            x = layer(x, queries(x), context)
        return LayerNorm(name="norm")(x)
