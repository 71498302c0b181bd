"""Operators that move, cut, join or fill arrays at places that are known when tracing."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array


def along(x: Array, dim: int, index: Any) -> tuple[Any, ...]:
    """The subscript that applies `index` to one axis."""
    return *[slice(None)] * (dim % x.ndim), index


def _slice(x: Array, dim: int = 0, start: Any = None, end: Any = None, step: int = 1) -> Array:
    """JAX's subscripts would turn a step into a gather."""
    start, end, step = slice(start, end, step).indices(x.shape[dim])
    return jax.lax.slice_in_dim(x, start, max(start, end), step, dim % x.ndim)


def _slice_scatter(
    x: Array, part: Array, dim: int = 0, start: Any = None, end: Any = None, step: int = 1
) -> Array:
    dim, part = dim % x.ndim, part.astype(x.dtype)
    start, end, step = slice(start, end, step).indices(x.shape[dim])
    if step == 1:
        return jax.lax.dynamic_update_slice_in_dim(x, part, start, dim)
    return x.at[along(x, dim, slice(start, end, step))].set(part)


def _select_scatter(x: Array, part: Array, dim: int, index: int) -> Array:
    return _slice_scatter(x, jnp.expand_dims(part, dim), dim, index % x.shape[dim])


def _expand(x: Array, size: Sequence[int], implicit: bool = False) -> Array:
    own = (1,) * (len(size) - x.ndim) + x.shape
    return jnp.broadcast_to(x, [o if n == -1 else n for o, n in zip(own, size, strict=True)])


def _squeeze(x: Array, dims: Any = None) -> Array:
    asked = range(x.ndim) if dims is None or not x.ndim else np.atleast_1d(dims).tolist()
    return x.squeeze([dim for dim in asked if x.shape[dim] == 1])


def _cat(arrays: Sequence[Array], dim: int = 0) -> Array:
    """PyTorch skips an empty vector, whatever the others' shape."""
    return jnp.concatenate([x for x in arrays if x.shape != (0,)], dim)


def _unfold(x: Array, dim: int, size: int, step: int) -> Array:
    """It takes the fewest slices: one for each window, or for each place in a window."""
    dim %= x.ndim
    count = (x.shape[dim] - size) // step + 1
    if count <= size:
        windows = [_slice(x, dim, i * step, i * step + size) for i in range(count)]
        return jnp.moveaxis(jnp.stack(windows, dim), dim + 1, -1)
    return jnp.stack(
        [_slice(x, dim, i, i + count * step - step + 1, step) for i in range(size)], -1
    )


def _diagonal_scatter(x: Array, part: Array, *which: int) -> Array:
    places = np.arange(x.size).reshape(x.shape).diagonal(*which)
    return x.ravel().at[places].set(part).reshape(x.shape)


def _as_strided(x: Array, size: Sequence[int], strides: Sequence[int], offset: Any = None) -> Array:
    """It takes `x` to lie in order in its own memory."""
    return x.ravel()[np.tensordot(strides, np.indices(size), 1) + (offset or 0)]


def _cast(x: Array, dtype: Any = None) -> Array:
    is_narrowed = dtype is not None and not jnp.issubdtype(dtype, jnp.complexfloating)
    return x.real if is_narrowed and jnp.iscomplexobj(x) else x


TABLE: dict[str, Any] = {
    "_to_copy": _cast,
    "alias": lambda x: x,
    "as_strided": _as_strided,
    "cat": _cat,
    "clone": lambda x: x,
    "copy": lambda x, new, non_blocking=False: jnp.broadcast_to(new, x.shape),
    "detach": jax.lax.stop_gradient,
    "diagonal": jnp.diagonal,
    "diagonal_scatter": _diagonal_scatter,
    "expand": _expand,
    "flip": jnp.flip,
    "permute": jnp.transpose,
    "repeat": jnp.tile,
    "roll": lambda x, shifts, dims=(): jnp.roll(x, shifts, dims or None),
    "select": lambda x, dim, index: jax.lax.index_in_dim(x, index, dim % x.ndim, keepdims=False),
    "select_scatter": _select_scatter,
    "slice": _slice,
    "slice_scatter": _slice_scatter,
    "split_with_sizes": lambda x, sizes, dim=0: jax.lax.split(x, sizes, dim % x.ndim),
    "squeeze": _squeeze,
    "unfold": _unfold,
    "unsqueeze": jnp.expand_dims,
    "view.default": jnp.reshape,
}
