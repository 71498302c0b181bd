"""Normalisation layers. All use PyTorch's epsilon."""

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from tsjax.layers.products import product

EPSILON = 1e-5

Window = Float[Array, "batch channel time"]
Moments = tuple[Float[Array, "batch channel 1"], Float[Array, "batch channel 1"]]


def _mean(x: Float[Array, "feature n"]) -> Float[Array, " n"]:
    """As a product, since XLA's CPU reduction over a leading axis is ten times slower.

    With one row instead of two, XLA would turn the product back into that reduction.
    """
    return product("of,fn->on", "float32", jnp.full((2, len(x)), 1 / len(x)), x)[0]


@jax.custom_vjp
def _standardise(x: Array) -> Array:
    return _forward(x)[0]


def _forward(x: Array) -> tuple[Array, tuple[Array, Array]]:
    centred = x - _mean(x)
    inverse = jax.lax.rsqrt(_mean(centred**2) + EPSILON)
    return centred * inverse, (centred * inverse, inverse)


def _backward(saved: tuple[Array, Array], g: Array) -> tuple[Array]:
    """The closed form, which takes half the passes over the data that autodiff's does."""
    y, inverse = saved
    return (inverse * (g - _mean(g) - y * _mean(g * y)),)


_standardise.defvjp(_forward, _backward)


class LayerNorm(nn.Module):
    """Layer normalisation of the first axis."""

    @nn.compact
    def __call__(self, x: Float[Array, "feature n"]) -> Float[Array, "feature n"]:
        scale = self.param("scale", nn.initializers.ones, (len(x),))
        bias = self.param("bias", nn.initializers.zeros, (len(x),))
        return _standardise(x) * scale[:, None] + bias[:, None]


class InstanceNorm(nn.Module):
    """Standardises each channel of each window, and undoes that on the forecast (RevIN)."""

    channels: int
    ddof: int = 0
    affine: bool = False

    def setup(self) -> None:
        if self.affine:
            self.scale = self.param("scale", nn.initializers.ones, (self.channels,))
            self.bias = self.param("bias", nn.initializers.zeros, (self.channels,))

    def __call__(self, x: Window) -> tuple[Window, Moments]:
        mean = x.mean(-1, keepdims=True)
        ddof = min(self.ddof, x.shape[-1] - 1)
        std = jnp.sqrt(x.var(-1, keepdims=True, ddof=ddof) + EPSILON)
        x = (x - mean) / std
        if self.affine:
            x = x * self.scale[:, None] + self.bias[:, None]
        return x, (mean, std)

    def restore(self, y: Window, moments: Moments) -> Window:
        mean, std = moments
        if self.affine:
            y = (y - self.bias[:, None]) / (self.scale[:, None] + EPSILON**2)
        return y * std + mean
