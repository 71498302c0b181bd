"""Normalisation layers. All use PyTorch's epsilon."""

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

EPSILON = 1e-5

Window = Float[Array, "batch channel time"]
Moments = tuple[Float[Array, "batch channel 1"], Float[Array, "batch channel 1"]]


class LayerNorm(nn.LayerNorm):
    """Layer normalisation with the two-pass variance, which a large mean cannot spoil."""

    epsilon: float = EPSILON
    use_fast_variance: bool = False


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
