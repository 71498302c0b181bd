"""Convolutions of any dimension, plain or transposed."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from tsjax.models.torch.operators.products import product

# Beyond this, the shifted copies of the input cost more than XLA's own convolution.
_MOST_TAPS = 64


def for_each_axis(values: Any, axes: int) -> list[int]:
    """PyTorch lets one number stand for all the axes."""
    values = [values] if isinstance(values, int) else list(values)
    return values * axes if len(values) == 1 else values


def _convolution(
    x: Array,
    weight: Array,
    bias: Array | None,
    stride: Sequence[int],
    padding: Sequence[int],
    dilation: Sequence[int],
    transposed: bool,
    output_padding: Sequence[int],
    groups: int,
) -> Array:
    axes, taps = x.ndim - 2, weight.shape[2:]
    stride, padding, dilation, extra = (
        for_each_axis(values, axes) for values in (stride, padding, dilation, output_padding)
    )
    edges = [(size, size, 0) for size in padding]
    if transposed:  # It is a plain one over a spread input, with the kernel turned around.
        sizes = zip(taps, dilation, padding, extra, stride, strict=True)
        edges = [(d * (k - 1) - p, d * (k - 1) - p + more, s - 1) for k, d, p, more, s in sizes]
        grouped = weight.reshape(groups, -1, *weight.shape[1:]).swapaxes(1, 2)
        weight = jnp.flip(grouped.reshape(-1, *grouped.shape[2:]), range(2, x.ndim))
        stride = [1] * axes
    x = jax.lax.pad(x, jnp.zeros((), x.dtype), [(0, 0, 0), (0, 0, 0), *edges])
    if math.prod(taps) <= _MOST_TAPS:
        y = _as_product(x, weight, stride, dilation, groups)
    else:
        y = jax.lax.conv_general_dilated(
            x, weight, stride, "VALID", rhs_dilation=dilation, feature_group_count=groups
        )
    return y if bias is None else y + bias.reshape(-1, *[1] * axes)


def _as_product(
    x: Array, weight: Array, stride: Sequence[int], dilation: Sequence[int], groups: int
) -> Array:
    """XLA's own convolution is many times slower on a CPU, above all in its gradients."""
    taps = weight.shape[2:]
    spans = [n - d * (k - 1) for n, d, k in zip(x.shape[2:], dilation, taps, strict=True)]

    def shifted(tap: Sequence[int]) -> Array:
        starts = [place * d for place, d in zip(tap, dilation, strict=True)]
        ends = [start + span for start, span in zip(starts, spans, strict=True)]
        return jax.lax.slice(x, [0, 0, *starts], [*x.shape[:2], *ends], [1, 1, *stride])

    seen = jnp.stack(
        [shifted(tap).swapaxes(0, 1) for tap in itertools.product(*map(range, taps))], 1
    )
    kernel = weight.reshape(groups, len(weight) // groups, -1)
    columns = seen.reshape(groups, kernel.shape[-1], -1)
    if groups == 1:
        y = product("oi,in->on", kernel[0], columns[0])
    else:
        y = product("goi,gin->gon", kernel, columns)
    return y.reshape(len(weight), *seen.shape[2:]).swapaxes(0, 1)


TABLE: dict[str, Any] = {"convolution": _convolution}
