"""Convolutions along time."""

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

from tsjax.layers.dense import uniform
from tsjax.layers.products import contract


def _parameters(
    layer: nn.Module, taps: int, features: int, channels: int, zero: bool = False
) -> tuple[Array, Array]:
    init = nn.initializers.zeros if zero else uniform((taps * channels) ** -0.5)
    kernel = layer.param("kernel", init, (taps, features, channels))
    return kernel, layer.param("bias", init, (features,))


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
        kernel, bias = _parameters(self, self.taps, self.features, channels, self.zero_init)
        padded = jnp.pad(x, ((0, 0), (0, 0), ((self.taps - 1) // 2, self.taps // 2)))
        shifted = jnp.concatenate([padded[..., tap : tap + time] for tap in range(self.taps)])
        flat = jnp.concatenate(list(kernel), axis=1)
        y = contract("oi,in->on", flat, shifted.reshape(len(shifted), -1))
        return (y + bias[:, None]).reshape(self.features, batch, time)


class Filter(nn.Module):
    """A `Convolution` from its arguments to one feature, with time first, as dense layers need."""

    taps: int = 1

    @nn.compact
    def __call__(self, *inputs: Float[Array, "time series"]) -> Float[Array, "time series"]:
        kernel, y = _parameters(self, self.taps, 1, len(inputs))
        for index, x in enumerate(inputs):
            padded = jnp.pad(x, (((self.taps - 1) // 2, self.taps // 2), (0, 0)))
            y += sum(kernel[tap, 0, index] * padded[tap : tap + len(x)] for tap in range(self.taps))
        return y
