"""Work on many series, done a few series at a time so that it stays in a CPU's cache."""

import math
from collections.abc import Callable
from typing import TypeVar

import flax.linen as nn
import jax
import jax.numpy as jnp
from einops import rearrange
from flax import struct
from jax.typing import ArrayLike
from jaxtyping import Array, Float, UInt32

from tsjax.layers.context import Context

Series = Float[Array, "time series"]
M = TypeVar("M", bound=nn.Module)

# A piece is too small for XLA to share among cores. With fewer pieces than this, a lone trial on
# two cores loses more by that than the cache gives it.
_FEWEST = 160


@struct.dataclass
class Piece(Context):
    """The context of `size` out of `total` series, from series `first` on."""

    first: ArrayLike = 0
    size: int = struct.field(pytree_node=False, default=1)
    total: int = struct.field(pytree_node=False, default=1)

    def starts(self, x: Float[Array, "feature series*token"]) -> UInt32[Array, "feature 1"]:
        """Where each row of `x` starts in the array that would hold all the series."""
        rows = jnp.arange(len(x), dtype=jnp.uint32)[:, None]
        return (rows * self.total + self.first) * (x.shape[1] // self.size)


def in_pieces(
    module: M,
    method: Callable[[M, Series, Context], Series],
    x: Series,
    context: Context,
    most: int,
) -> Series:
    """`method(module, x, context)`, on a CPU for at `most` so many series at a time.

    The method must be compact and treat each series by itself. The backward pass computes each
    piece again, which is quicker than reading it from memory.
    """
    total = x.shape[1]
    count = math.ceil(total / most)
    size = math.ceil(total / count)
    # Flax cannot write a variable from inside a loop.
    if count < _FEWEST or module.is_initializing() or module.is_mutable_collection("intermediates"):
        return method(module, x, context)

    def run(x: Series, context: Context) -> Series:
        """A Flax scope serves only the trace that made it, so each trace gets its own."""
        assert module.scope is not None
        return method(module.clone(parent=module.scope.rewound(), name=None), x, context)

    def one(parts: tuple[Array, Series]) -> Series:
        first, x = parts
        return run(x, Piece(**vars(context), first=first, size=size, total=total))

    def one_by_one(x: Series) -> Series:
        x = jnp.pad(x, ((0, 0), (0, count * size - total)))
        pieces = rearrange(x, "time (piece series) -> piece time series", piece=count)
        firsts = size * jnp.arange(count, dtype=jnp.uint32)
        y = jax.lax.map(jax.checkpoint(one, prevent_cse=False), (firsts, pieces))
        return rearrange(y, "piece time series -> time (piece series)")[:, :total]

    return jax.lax.platform_dependent(x, cpu=one_by_one, default=lambda x: run(x, context))
