"""Matrix products and attention."""

from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from tsjax.layers.products import contract
from tsjax.models.torch.operators.random import dropped


def product(pattern: str, a: Array, b: Array) -> Array:
    """`contract`, or `jnp.einsum` for complex or whole numbers."""
    is_real = a.dtype == b.dtype == jnp.float32
    return contract(pattern, a, b) if is_real else jnp.einsum(pattern, a, b)


def linear(x: Array, weight: Array, bias: Array | None = None) -> Array:
    y = product("ni,oi->no", x.reshape(-1, x.shape[-1]), jnp.atleast_2d(weight))
    y = y.reshape(*x.shape[:-1], *weight.shape[:-1])
    return y if bias is None else y + bias


def _bilinear(a: Array, b: Array, weight: Array, bias: Array | None = None) -> Array:
    pairs = (a[..., None] * b[..., None, :]).reshape(*a.shape[:-1], -1)
    return linear(pairs, weight.reshape(len(weight), -1), bias)


def _addmm(bias: Array, a: Array, b: Array, beta: float = 1, alpha: float = 1) -> Array:
    y = alpha * product("ij,jk->ik", a, b)
    return y + beta * bias if beta else y


def _batched(pattern: str, a: Array, b: Array) -> Array:
    """The product of the last two axes, for which any others broadcast."""
    batch = jnp.broadcast_shapes(a.shape[:-2], b.shape[:-2])
    a, b = (jnp.broadcast_to(x, batch + x.shape[-2:]).reshape(-1, *x.shape[-2:]) for x in (a, b))
    y = product(pattern, a, b)
    return y.reshape(batch + y.shape[-2:])


def _distances(a: Array, b: Array, power: Any = 2, compute_mode: int | None = None) -> Array:
    """Where a distance is zero, so is its gradient."""
    gaps = a[..., None, :] - b[..., None, :, :]
    is_apart = (gaps != 0).any(-1)
    gaps = jnp.where(is_apart[..., None], gaps * jnp.sign(gaps), 1)
    return jnp.where(is_apart, jnp.linalg.vector_norm(gaps, axis=-1, ord=power), 0)


def _attention(
    query: Array,
    key: Array,
    value: Array,
    mask: Array | None = None,
    rate: float = 0.0,
    is_causal: bool = False,
    *,
    scale: float | None = None,
    enable_gqa: bool = False,
    keys: Iterator[Array],
) -> Array:
    if enable_gqa:
        key, value = (jnp.repeat(x, query.shape[-3] // x.shape[-3], -3) for x in (key, value))
    scale = query.shape[-1] ** -0.5 if scale is None else scale
    scores = scale * _batched("bqe,bke->bqk", query, key)
    mask = jnp.tril(jnp.ones(scores.shape[-2:], bool)) if is_causal else mask
    allowed = None if mask is None else mask if mask.dtype == bool else mask > -jnp.inf
    if mask is not None and mask.dtype != bool:
        scores += mask
    # A query that may see no key gets zeros, and no NaN.
    weights = dropped(jax.nn.softmax(scores, where=allowed), rate, keys)
    return _batched("bqk,bke->bqe", weights, value)


TABLE: dict[str, Any] = {
    "addmm": _addmm,
    "bilinear": _bilinear,
    "bmm": lambda a, b: product("bij,bjk->bik", a, b),
    "cdist": _distances,
    "linear": linear,
    "mm": lambda a, b: product("ij,jk->ik", a, b),
    "scaled_dot_product_attention": _attention,
}
