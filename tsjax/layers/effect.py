"""The effect of inputs that are known in advance."""

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

from tsjax.layers.context import Context
from tsjax.layers.dense import Dense, gelu
from tsjax.layers.norm import Window

Features = Float[Array, "batch feature time"]
"""Over a window's look-back and then its horizon."""

_WIDTH = 32
# A pooled series' level is usually about so many of its changes.
_USUAL_LEVEL = 10.0


def level(x: Window) -> Float[Array, "batch channel 1"]:
    """The mean size of a window's values. A pooled series' effects may grow with it."""
    return jnp.nan_to_num(jnp.nanmean(jnp.abs(x), -1, keepdims=True))


def gain(module: nn.Module, x: Window, context: Context) -> Array | float:
    """What a solved model multiplies its effects by: 1, or the level where that fitted better."""
    if not context.pooled:
        return 1.0
    follows = module.param("follows_level", nn.initializers.zeros, (x.shape[1],))[:, None]
    return jnp.where(follows > 0, level(x), 1)


class Effect(nn.Module):
    """What each step's features add to each channel at that step. It starts at zero.

    No step sees another, so its weights suit any look-back and horizon.
    """

    @nn.compact
    def __call__(self, x: Window, context: Context) -> Window:
        assert context.known is not None
        known, zeros = context.known.swapaxes(0, 1), nn.initializers.zeros
        both = jnp.concatenate([known, gelu(Dense(_WIDTH, axis=0, name="hidden")(known))])

        def head(name: str) -> Window:
            layer = Dense(x.shape[1], axis=0, kernel_init=zeros, bias=False, name=name)
            return layer(both).swapaxes(0, 1)

        if context.pooled:
            return head("head") + head("by_level") * (level(x) / _USUAL_LEVEL)
        return head("head")
