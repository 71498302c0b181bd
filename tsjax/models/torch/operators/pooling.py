"""Average and maximum pooling over the last axes, with fixed or adaptive windows."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from tsjax.models.torch.operators.convolution import for_each_axis


class _Windows(NamedTuple):
    """Those along one axis."""

    starts: np.ndarray
    """The first place of each. It is negative within the padding."""
    sizes: np.ndarray
    dilation: int = 1


def _fixed(
    lengths: Sequence[int], size: Any, stride: Any, padding: Any, dilation: Any, ceil: bool
) -> list[_Windows]:
    found = []
    given = (
        for_each_axis(each, len(lengths)) for each in (size, stride or size, padding, dilation)
    )
    for length, k, s, p, d in zip(lengths, *given, strict=True):
        count = (length + 2 * p - d * (k - 1) - 1 + ceil * (s - 1)) // s + 1
        starts = np.arange(-p, length, s)[:count]
        found.append(_Windows(starts, np.minimum(k, -((starts - length - p) // d)), d))
    return found


def _adaptive(lengths: Sequence[int], counts: Sequence[int]) -> list[_Windows]:
    found = []
    for length, count in zip(lengths, for_each_axis(counts, len(lengths)), strict=True):
        edges = np.arange(count + 1) * length
        found.append(_Windows(edges[:-1] // count, -(-edges[1:] // count) - edges[:-1] // count))
    return found


def _places(windows: _Windows, length: int) -> tuple[np.ndarray, np.ndarray]:
    """The (window, tap) places, and which of them lie both in their window and in the array."""
    taps = np.arange(windows.sizes.max())
    places = windows.starts[:, None] + taps * windows.dilation
    return places, (taps < windows.sizes[:, None]) & (places >= 0) & (places < length)


def _taps(x: Array, axis: int, windows: _Windows, fill: Any) -> Array:
    """`x` with its windows in place of a negative `axis`, and their taps on a new last axis."""
    x = jnp.moveaxis(x, axis, -1)
    places, is_real = _places(windows, x.shape[-1])
    return jnp.moveaxis(jnp.where(is_real, x.take(places, -1, mode="clip"), fill), -2, axis - 1)


def _sums(x: Array, axis: int, windows: _Windows) -> Array:
    """Windows of one size at even steps need no gather."""
    steps = set(np.diff(windows.starts).tolist()) or {1}
    size, first, last = (int(n) for n in (windows.sizes[0], *windows.starts[[0, -1]]))
    is_cut_by_end = (windows.sizes == size) | (windows.starts + windows.sizes >= x.shape[axis])
    if len(steps) > 1 or 0 in steps or not (is_cut_by_end & (windows.sizes <= size)).all():
        return _taps(x, axis, windows, 0).sum(-1)
    shape, strides, edges = [1] * x.ndim, [1] * x.ndim, [(0, 0)] * x.ndim
    shape[axis], strides[axis], edges[axis] = size, *steps, (-first, last + size - x.shape[axis])
    return jax.lax.reduce_window(x, 0.0, jax.lax.add, shape, strides, edges)


def _average(
    x: Array, by_axis: list[_Windows], counts_padding: bool = True, divisor: int | None = None
) -> Array:
    for axis, windows in enumerate(by_axis, -len(by_axis)):
        counts = windows.sizes if counts_padding else _places(windows, x.shape[axis])[1].sum(1)
        x = _sums(x, axis, windows)
        x = x if divisor else x / counts.reshape(-1, *[1] * (-axis - 1)).astype(np.float32)
    return x / (divisor or 1)


def _maximum(x: Array, by_axis: list[_Windows]) -> tuple[Array, Array]:
    """The values and their flat places. Of equal values, the first in that order is taken."""
    pooled = x.shape[-len(by_axis) :]
    places = jnp.broadcast_to(jnp.arange(math.prod(pooled)).reshape(pooled), x.shape)
    for axis in range(-1, -len(by_axis) - 1, -1):
        x, places = _taps(x, axis, by_axis[axis], -jnp.inf), _taps(places, axis, by_axis[axis], 0)
        is_first = jnp.arange(x.shape[-1]) == x.argmax(-1, keepdims=True)
        x, places = (jnp.where(is_first, each, 0).sum(-1) for each in (x, places))
    return x, places


def _avg_pool(
    axes: int,
    x: Array,
    size: Any,
    stride: Any = (),
    padding: Any = 0,
    ceil: bool = False,
    *how: Any,
) -> Array:
    return _average(x, _fixed(x.shape[-axes:], size, stride, padding, 1, ceil), *how)


def _max_pool(
    axes: int,
    x: Array,
    size: Any,
    stride: Any = (),
    padding: Any = 0,
    dilation: Any = 1,
    ceil: bool = False,
) -> tuple[Array, Array]:
    return _maximum(x, _fixed(x.shape[-axes:], size, stride, padding, dilation, ceil))


def _adaptive_pool(pool: Callable[..., Any], axes: int, x: Array, counts: Any) -> Any:
    return pool(x, _adaptive(x.shape[-axes:], counts))


TABLE: dict[str, Any] = {
    name: function
    for axes in (2, 3)  # PyTorch pools one axis as two.
    for name, function in {
        f"avg_pool{axes}d": functools.partial(_avg_pool, axes),
        f"max_pool{axes}d_with_indices": functools.partial(_max_pool, axes),
        f"_adaptive_avg_pool{axes}d": functools.partial(_adaptive_pool, _average, axes),
        f"adaptive_max_pool{axes}d": functools.partial(_adaptive_pool, _maximum, axes),
    }.items()
}
