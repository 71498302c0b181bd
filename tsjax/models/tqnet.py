"""TQNet: the temporal query in front of a shallow residual MLP."""

from collections.abc import Mapping
from typing import Any, ClassVar

import flax.linen as nn

from tsjax.layers import Context, Dense, Dropout, as_tokens, as_window, gelu
from tsjax.layers.dense import chained
from tsjax.layers.dropout import is_off
from tsjax.layers.norm import Window
from tsjax.models.base import Packable
from tsjax.ranges import uniform


class Block(nn.Module):
    width: int
    steps: int
    dropout: float

    @nn.compact
    def __call__(self, x: Window, context: Context) -> Window:
        tokens = as_tokens(x)
        embed, first, second = (
            Dense(self.width, axis=0, name=name) for name in ("embed", "first", "second")
        )
        head = Dense(self.steps, axis=0, name="head")
        # No activation follows the embedding, so it folds into the next layer's kernel.
        y = chained(embed, first, tokens) if 2 * len(tokens) <= self.width else first(embed(tokens))
        y = gelu(second(gelu(y)))
        if context.training and not is_off(self.dropout):
            y = head(Dropout(self.dropout, name="dropout")(embed(tokens) + y, context))
        else:
            y = head(y) + chained(embed, head, tokens, outer_bias=False)
        return as_window(y, x.shape[1])


class TQNet(Packable):
    """Attention across channels, asked by a learned periodic table, then an MLP."""

    temporal_query: bool = True
    width: int = 512
    dropout: float = 0.5
    blocks: int = 1

    search_space: ClassVar[Mapping[str, Any]] = {
        **Packable.search_space,
        "model.query_dropout": uniform(0, 0.8),
    }
    padded_sizes: ClassVar[tuple[str, ...]] = ("width",)
    norm_ddof: ClassVar[int] = 1
    short_series: ClassVar[dict[str, Any]] = {"width": 128}

    def forecast(self, x: Window, context: Context) -> Window:
        for index in range(1, self.blocks):
            x += Block(self.width, x.shape[-1], self.dropout, name=f"block_{index}")(x, context)
            x = self.attend(x, context, name=f"query_{index}")
        return Block(self.width, self.horizon, self.dropout, name="mlp")(x, context)
