"""Convolution along time, with channels as features."""

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

from tsjax.layers.dense import uniform
from tsjax.layers.products import contract


class Convolution(nn.Module):
    """Keeps the length, with zeros beyond both ends. The kernel is (tap, output, input).

    Channels come first so that the whole batch is one product with a long contiguous side. XLA's
    own convolution is many times slower on a CPU when the channels are few.
    """

    features: int
    taps: int = 1
    zero_init: bool = False

    @nn.compact
    def __call__(self, x: Float[Array, "channel batch time"]) -> Float[Array, "feature batch time"]:
        channels, batch, time = x.shape
        init = nn.initializers.zeros if self.zero_init else uniform((self.taps * channels) ** -0.5)
        kernel = self.param("kernel", init, (self.taps, self.features, channels))
        bias = self.param("bias", init, (self.features,))
        padded = jnp.pad(x, ((0, 0), (0, 0), ((self.taps - 1) // 2, self.taps // 2)))
        shifted = jnp.concatenate([padded[..., tap : tap + time] for tap in range(self.taps)])
        flat = jnp.concatenate(list(kernel), axis=1)
        y = contract("oi,in->on", flat, shifted.reshape(len(shifted), -1))
        return (y + bias[:, None]).reshape(self.features, batch, time)
