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
    """A product on a CPU, where XLA's reduction over a leading axis is ten times slower.

    With one row instead of two, XLA would turn the product back into that reduction. On a GPU the
    reduction fuses with its neighbours, and the product does not.
    """
    return jax.lax.platform_dependent(
        cpu=lambda: product("of,fn->on", "float32", jnp.full((2, len(x)), 1 / len(x)), x)[0],
        default=lambda: x.mean(0),
    )


@jax.custom_vjp
def _normalise(x: Array, scale: Array, bias: Array) -> Array:
    return _forward(x, scale, bias)[0]


def _forward(x: Array, scale: Array, bias: Array) -> tuple[Array, tuple[Array, ...]]:
    mean = _mean(x)
    inverse = jax.lax.rsqrt(_mean((x - mean) ** 2) + EPSILON)
    return (x - mean) * inverse * scale[:, None] + bias[:, None], (x, mean, inverse, scale)


def _backward(saved: tuple[Array, ...], g: Array) -> tuple[Array, Array, Array]:
    """The closed form, which takes half the passes over the data that autodiff's does."""
    x, mean, inverse, scale = saved
    # Without the barrier, XLA would store the forward pass's `y` instead of computing it again.
    y = (x - jax.lax.optimization_barrier(mean)) * inverse
    h = g * scale[:, None]
    return inverse * (h - _mean(h) - y * _mean(h * y)), (g * y).sum(1), g.sum(1)


_normalise.defvjp(_forward, _backward)


class LayerNorm(nn.Module):
    """Layer normalisation of the first axis."""

    @nn.compact
    def __call__(self, x: Float[Array, "feature n"]) -> Float[Array, "feature n"]:
        scale = self.param("scale", nn.initializers.ones, (len(x),))
        bias = self.param("bias", nn.initializers.zeros, (len(x),))
        return _normalise(x, scale, bias)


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
