"""The effect of inputs that are known in advance."""

import flax.linen as nn
from jaxtyping import Array, Float

from tsjax.layers.dense import Dense, gelu

Features = Float[Array, "batch feature time"]
"""Over a window's look-back and then its horizon."""

_WIDTH = 32


class Effect(nn.Module):
    """What each step's features add to each channel at that step. It starts at zero.

    No step sees another, so its weights suit any look-back and horizon.
    """

    channels: int

    @nn.compact
    def __call__(self, known: Features) -> Float[Array, "batch channel time"]:
        zeros, x = nn.initializers.zeros, known.swapaxes(0, 1)
        linear, head = (
            Dense(self.channels, axis=0, kernel_init=zeros, bias=False, name=name)
            for name in ("linear", "head")
        )
        hidden = gelu(Dense(_WIDTH, axis=0, name="hidden")(x))
        return (linear(x) + head(hidden)).swapaxes(0, 1)
