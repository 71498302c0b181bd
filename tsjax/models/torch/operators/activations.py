"""Activations whose decompositions would overflow, or have another gradient at a corner."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from tsjax.layers.dense import gelu


def _elu(x: Array, alpha: float = 1, scale: float = 1, input_scale: float = 1) -> Array:
    return scale * jnp.where(x > 0, x, alpha * jnp.expm1(jnp.where(x > 0, 0, x) * input_scale))


def _softplus(x: Array, beta: float = 1, threshold: float = 20) -> Array:
    return jnp.where(x * beta > threshold, x, jax.nn.softplus(x * beta) / beta)


def _hardtanh(x: Array, low: float = -1, high: float = 1) -> Array:
    return jnp.where(x <= low, low, jnp.where(x >= high, high, x))


TABLE: dict[str, Any] = {
    "_log_softmax": lambda x, dim, half_to_float: jax.nn.log_softmax(x, dim),
    "_softmax": lambda x, dim, half_to_float: jax.nn.softmax(x, dim),
    "celu": lambda x, alpha=1.0: _elu(x, alpha, 1, 1 / alpha),
    "elu": _elu,
    "gelu": lambda x, approximate="none": gelu(x) if approximate == "none" else jax.nn.gelu(x),
    "hardsigmoid": lambda x: _hardtanh(x + 3, 0, 6) / 6,
    "hardswish": lambda x: x * _hardtanh(x + 3, 0, 6) / 6,
    "hardtanh": _hardtanh,
    "leaky_relu": lambda x, slope=0.01: jnp.where(x > 0, x, slope * x),
    "log_sigmoid": jax.nn.log_sigmoid,
    "mish": jax.nn.mish,
    "relu": jax.nn.relu,
    "sigmoid": lambda x: jax.nn.sigmoid(x * 1.0),
    "softplus": _softplus,
}
