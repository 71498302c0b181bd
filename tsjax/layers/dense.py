"""The dense layer and its activation, as PyTorch defines them."""

import math

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax.nn.initializers import Initializer
from jaxtyping import Array, Float

from tsjax.layers.products import matmul


def uniform(bound: float) -> Initializer:
    """Uniform in ±bound."""
    return lambda key, shape, dtype=jnp.float32, out_sharding=None: jax.random.uniform(
        key, shape, dtype, -bound, bound
    )


def gelu(x: Array) -> Array:
    """The exact GELU."""
    return 0.5 * x * (1 + jax.lax.erf(x * math.sqrt(0.5)))


class Dense(nn.Module):
    """An affine map of the last axis. Weights and biases start uniform in ±1/sqrt(fan-in)."""

    features: int
    kernel_init: Initializer | None = None
    bias_init: Initializer | None = None

    @nn.compact
    def __call__(self, x: Float[Array, "*batch inputs"]) -> Float[Array, "*batch features"]:
        inputs = x.shape[-1]
        default = uniform(inputs**-0.5)
        kernel = self.param("kernel", self.kernel_init or default, (inputs, self.features))
        bias = self.param("bias", self.bias_init or default, (self.features,))
        y = matmul(x.reshape(-1, inputs), kernel) + bias
        return y.reshape(*x.shape[:-1], self.features)
