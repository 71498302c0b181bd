"""iTransformer: a Transformer whose tokens are the channels' embedded windows."""

from typing import Any, ClassVar

from tsjax.layers import Context, Dense, Dropout, Encoder, PeriodicTable, as_tokens, as_window
from tsjax.layers.norm import Window
from tsjax.layers.switches import is_never
from tsjax.models.base import Packable


class ITransformer(Packable):
    """A Transformer across channels, each embedded from its whole window."""

    width: int = 256
    layers: int = 2
    heads: int = 8
    hidden: int = 256
    dropout: float = 0.1

    padded_sizes: ClassVar[tuple[str, ...]] = ("hidden",)
    short_series: ClassVar[dict[str, Any]] = {"width": 128}

    def attend(self, x: Window, context: Context, name: str = "query") -> Window:
        """Nothing goes in front: the table replaces the encoder's own queries."""
        return x

    def forecast(self, x: Window, context: Context) -> Window:
        query = None
        if not is_never(self.temporal_query):
            table = PeriodicTable(self.period, x.shape[1], name="query")
            query = as_tokens(table(context, self.width))
        h = Dense(self.width, axis=0, name="embed")(as_tokens(x))
        h = Dropout(self.dropout, name="dropout")(h, context)
        encoder = Encoder(
            self.layers, self.heads, x.shape[1], self.hidden, self.dropout, name="encoder"
        )
        h = encoder(h, context, query, self.temporal_query)
        return as_window(Dense(self.horizon, axis=0, name="head")(h), x.shape[1])

    @classmethod
    def defaults(cls) -> dict[str, Any]:
        """Without the settings of the block in front, which this model does not have."""
        settings = super().defaults().items()
        return {name: value for name, value in settings if not name.startswith(("query_", "key_"))}
