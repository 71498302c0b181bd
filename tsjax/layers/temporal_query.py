"""TQNet's temporal query: attention across channels, asked by a learned periodic table."""

import functools
from typing import Literal

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from tsjax.layers.attention import Attention
from tsjax.layers.context import Context
from tsjax.layers.norm import Window
from tsjax.layers.patching import as_tokens, as_window
from tsjax.layers.switches import switch

QuerySource = Literal["table", "input"]


class PeriodicTable(nn.Module):
    """A learned value for each phase and channel. Rows past the trial's period stay unused."""

    rows: int
    channels: int

    @nn.compact
    def __call__(self, context: Context, steps: int) -> Float[Array, "batch channel steps"]:
        """The rows `(origin + 0..steps-1) mod period`."""
        table = self.param("table", nn.initializers.zeros, (self.rows, self.channels))
        # Unrolled once, a window is one contiguous slice instead of a gather of single rows.
        unrolled = table[jnp.arange(self.rows + steps) % context.period].T
        return jax.vmap(lambda start: jax.lax.dynamic_slice_in_dim(unrolled, start, steps, 1))(
            context.origin % context.period
        )


class TemporalQuery(nn.Module):
    """TQNet, Equations 1-4, with the residual connection. The output has the input's shape."""

    rows: int
    heads: int = 4
    dropout: ArrayLike = 0.5
    query: QuerySource = "table"
    key: QuerySource = "input"
    attention: bool = True
    """Without attention the table is simply added to the input."""

    @nn.compact
    def __call__(self, x: Window, context: Context) -> Window:
        @functools.cache
        def source(name: QuerySource) -> Window:
            if name == "input":
                return x
            return PeriodicTable(self.rows, x.shape[1], name="cycle")(context, x.shape[2])

        def attended() -> Window:
            query, key = (as_tokens(switch(name, source)) for name in (self.query, self.key))
            attend = Attention(self.heads, x.shape[1], self.dropout, xavier=True, name="attention")
            return as_window(attend(query, key, as_tokens(x), context)[0], x.shape[1])

        return x + switch(self.attention, lambda on: attended() if on else source("table"))
