"""Operators that read or write at places which an array names."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from tsjax.models.torch.operators.shapes import along


def _subscript(indices: Sequence[Any]) -> tuple[Any, ...]:
    return tuple(slice(None) if index is None else index for index in indices)


def _index_put(x: Array, indices: Sequence[Any], values: Array, accumulate: bool = False) -> Array:
    *skipped, last = indices
    values = values.astype(x.dtype)
    if last is not None and last.dtype == bool and all(index is None for index in skipped):
        after = x.ndim - len(skipped) - last.ndim
        if values.size == 1 or values.ndim <= after:  # So the number of places does not matter.
            mask = last.reshape(*last.shape, *[1] * after)
            return jnp.where(mask, x + values if accumulate else values, x)
    places = x.at[_subscript(indices)]
    return places.add(values) if accumulate else places.set(values)


def _places(index: Array, dim: int) -> tuple[Any, ...]:
    """The subscript of a gather or scatter: `index` on one axis, its own place on the others."""
    places: list[Any] = list(np.indices(index.shape, sparse=True))
    places[dim] = index
    return tuple(places)


def _gather(x: Array, dim: int, index: Array, sparse_grad: bool = False) -> Array:
    cut = [slice(None if axis == dim % x.ndim else size) for axis, size in enumerate(index.shape)]
    return jnp.take_along_axis(x[tuple(cut)], index, dim)


def _cut_to(source: Any, index: Array) -> Any:
    return source[tuple(map(slice, index.shape))] if np.ndim(source) else source


def _embedding(table: Array, index: Array, padding: int = -1, *gradient_options: bool) -> Array:
    """The row for padding learns nothing. An index beyond the table gives NaN."""
    rows = jnp.take(table, index, 0)
    if padding < 0:
        return rows
    return jnp.where((index == padding)[..., None], jax.lax.stop_gradient(rows), rows)


def _embedding_bag(
    table: Array,
    index: Array,
    starts: Array,
    by_frequency: bool = False,
    mode: int = 0,
    sparse: bool = False,
    factors: Array | None = None,
    has_end: bool = False,
    padding: int | None = None,
) -> tuple[Array, None, None, None]:
    """The modes are the sum, the mean and the maximum. An empty bag gives zeros."""
    rows = jnp.take(table, index, 0) * (1 if factors is None else factors[:, None])
    count, bags = len(starts) - has_end, (jnp.arange(len(index))[:, None] >= starts).sum(1) - 1
    bags = bags if padding is None else jnp.where(index == padding % len(table), count, bags)
    sizes = jax.ops.segment_sum(jnp.ones_like(rows), bags, count)
    y = (jax.ops.segment_max if mode == 2 else jax.ops.segment_sum)(rows, bags, count)
    return jnp.where(sizes, y, 0) / (jnp.maximum(sizes, 1) if mode == 1 else 1), None, None, None


TABLE: dict[str, Any] = {
    "embedding": _embedding,
    "embedding_bag": _embedding_bag,
    "gather": _gather,
    "index": lambda x, indices: x[_subscript(indices)],
    "index_put": _index_put,
    "index_select": lambda x, dim, index: x[along(x, dim, index.reshape(-1))],
    "scatter": lambda x, dim, i, source: x.at[_places(i, dim)].set(_cut_to(source, i)),
    "scatter_add": lambda x, dim, i, source: x.at[_places(i, dim)].add(_cut_to(source, i)),
}
