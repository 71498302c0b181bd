"""Dropout with a rate that may differ between lanes."""

import zlib

import flax.linen as nn
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Bool

from tsjax.layers.context import Context
from tsjax.layers.pieces import Piece
from tsjax.layers.random import advanced, bits, fold


def keep_mask(key: ArrayLike, shape: tuple[int, ...], rate: ArrayLike) -> Bool[Array, "..."]:
    """True with probability 1 - rate, independently for each element."""
    threshold = jnp.asarray(rate * 2.0**24).astype(jnp.int32)
    return (bits(key, shape) >> 8).astype(jnp.int32) >= threshold


def is_off(rate: ArrayLike) -> bool:
    """Whether a rate is known to be zero while tracing."""
    return isinstance(rate, int | float) and rate == 0


class Dropout(nn.Module):
    """Inverted dropout. Its place in the model gives it masks of its own."""

    rate: ArrayLike

    def __call__(self, x: Array, context: Context, start: ArrayLike = 0) -> Array:
        """If `x` is a run of a larger array's elements, `start` is the number before it."""
        if context.key is None or is_off(self.rate):
            return x
        key = fold(context.key, jnp.uint32(zlib.crc32("/".join(self.path).encode())))
        shape = x.shape
        if isinstance(context, Piece):
            start, shape = context.starts(x), shape[1:]
        kept = keep_mask(advanced(key, start), shape, self.rate)
        return jnp.where(kept, x * (1 / (1 - self.rate)), 0)
