"""The dense layer and its activation, as PyTorch defines them."""

import math
from typing import Literal

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax.nn.initializers import Initializer
from jaxtyping import Array, Float

from tsjax.layers.products import contract


def uniform(bound: float) -> Initializer:
    """Uniform in ±bound."""
    return lambda key, shape, dtype=jnp.float32, out_sharding=None: jax.random.uniform(
        key, shape, dtype, -bound, bound
    )


def gelu(x: Array) -> Array:
    """The exact GELU."""
    return 0.5 * x * (1 + jax.lax.erf(x * math.sqrt(0.5)))


class Dense(nn.Module):
    """An affine map of one axis. Weights and biases start uniform in ±1/sqrt(fan-in).

    With features first (`axis=0`) it trains faster on a CPU: see `tsjax.layers.products`.
    """

    features: int
    axis: Literal[0, -1] = -1
    kernel_init: Initializer | None = None
    bias_init: Initializer | None = None
    bias: bool = True

    @nn.compact
    def weights(
        self, inputs: int
    ) -> tuple[Float[Array, "inputs features"], Float[Array, " features"]]:
        default = uniform(inputs**-0.5)
        kernel = self.param("kernel", self.kernel_init or default, (inputs, self.features))
        if not self.bias:
            return kernel, jnp.zeros(self.features)
        return kernel, self.param("bias", self.bias_init or default, (self.features,))

    def __call__(self, x: Array) -> Array:
        kernel, bias = self.weights(x.shape[self.axis])
        if self.axis == 0:
            return affine(kernel, bias, x)
        y = contract("ni,io->no", x.reshape(-1, x.shape[-1]), kernel) + bias
        return y.reshape(*x.shape[:-1], self.features)


def affine(
    kernel: Array, bias: Array, x: Float[Array, "inputs ..."]
) -> Float[Array, "features ..."]:
    """A dense layer's work on the first axis."""
    y = contract("io,in->on", kernel, x.reshape(len(x), -1)) + bias[:, None]
    return y.reshape(len(bias), *x.shape[1:])


def composed(
    inner: Dense, outer: Dense, inputs: int, outer_bias: bool = True
) -> tuple[Array, Array]:
    """The kernel and bias of `outer` after `inner`."""
    kernel, bias = inner.weights(inputs)
    outer_kernel, last_bias = outer.weights(inner.features)
    both = contract("ih,ho->io", jnp.concatenate([kernel, bias[None]]), outer_kernel)
    return both[:-1], both[-1] + last_bias if outer_bias else both[-1]


def chained(
    inner: Dense, outer: Dense, x: Float[Array, "inputs ..."], outer_bias: bool = True
) -> Float[Array, "features ..."]:
    """`outer(inner(x))` with the two kernels multiplied first: less work if `inner` widens."""
    return affine(*composed(inner, outer, len(x), outer_bias), x)
