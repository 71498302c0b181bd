"""Layer, group and batch normalisation. Only a backward pass would read the results left None."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array


def _moments(x: Array, axes: Sequence[int]) -> tuple[Array, Array]:
    mean = x.mean(axes, keepdims=True)
    return mean, jnp.square(x - mean).mean(axes, keepdims=True)


def _standardised(x: Array, mean: Array, variance: Array, eps: float) -> Array:
    return (x - mean) * jax.lax.rsqrt(variance + eps)


def _affine(x: Array, weight: Array | None, bias: Array | None) -> Array:
    x = x if weight is None else x * weight
    return x if bias is None else x + bias


def _by_channel(x: Array, *vectors: Any) -> list[Any]:
    return [None if v is None else v.reshape(-1, *[1] * (x.ndim - 2)) for v in vectors]


def _layer_norm(x: Array, shape: Sequence[int], weight: Any, bias: Any, eps: float) -> Any:
    y = _standardised(x, *_moments(x, range(-len(shape), 0)), eps)
    return _affine(y, weight, bias), None, None


def _group_norm(x: Array, weight: Any, bias: Any, *sizes_and_eps: Any) -> Any:
    *_, groups, eps = sizes_and_eps
    grouped = x.reshape(len(x), groups, -1)
    y = _standardised(grouped, *_moments(grouped, [2]), eps).reshape(x.shape)
    return _affine(y, *_by_channel(x, weight, bias)), None, None


def _batch_norm(
    x: Array,
    weight: Any,
    bias: Any,
    mean: Any,
    variance: Any,
    training: bool,
    momentum: float,
    eps: float,
) -> Any:
    """The last two results are the running mean and the running variance, which is unbiased."""
    moments = _moments(x, [0, *range(2, x.ndim)]) if training else _by_channel(x, mean, variance)
    y = _affine(_standardised(x, moments[0], moments[1], eps), *_by_channel(x, weight, bias))
    if training and mean is not None:
        count, seen = x.size // x.shape[1], jax.lax.stop_gradient(moments)
        mean += momentum * (seen[0].ravel() - mean)
        variance += momentum * (seen[1].ravel() * count / (count - 1) - variance)
    return y, None, None, mean, variance


TABLE: dict[str, Any] = {
    "_native_batch_norm_legit.no_stats": lambda x, weight, bias, *rest: _batch_norm(
        x, weight, bias, None, None, *rest
    )[:3],
    "_native_batch_norm_legit_functional": _batch_norm,
    "_native_batch_norm_legit_no_training": lambda *given: _batch_norm(
        *given[:5], *(False, *given[5:])
    )[:3],
    "native_group_norm": _group_norm,
    "native_layer_norm": _layer_norm,
}
