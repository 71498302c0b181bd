"""Sums, moments, extremes and orders along axes."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import jax.scipy.special
from jaxtyping import Array

Reduce = Callable[..., Array]


def _axes(x: Array, dim: Any) -> Any:
    """To PyTorch, an empty list means all axes, and a scalar has an axis 0."""
    return None if dim is None or dim == [] or not x.ndim else dim


def _over_axes(reduce: Reduce) -> Reduce:
    def reduced(x: Array, dim: Any = None, keepdim: bool = False, dtype: Any = None) -> Array:
        return reduce(x.astype(dtype or x.dtype), axis=_axes(x, dim), keepdims=keepdim)

    return reduced


def _var(x: Array, dim: Any = None, correction: Any = None, keepdim: bool = False) -> Array:
    return jnp.var(x, _axes(x, dim), ddof=1 if correction is None else correction, keepdims=keepdim)


def _var_mean(x: Array, dim: Any = None, correction: Any = None, keepdim: bool = False) -> Any:
    return _var(x, dim, correction, keepdim), x.mean(_axes(x, dim), keepdims=keepdim)


def _root(x: Array, order: float = 2) -> Array:
    """Its gradient at zero is zero, as that of PyTorch's norms and deviations is."""
    safe = jnp.where(x == 0, 1, x)
    return jnp.where(x == 0, 0, jnp.sqrt(safe) if order == 2 else safe ** (1 / order))


def _norm(
    x: Array, order: Any = 2, dim: Any = None, keepdim: bool = False, dtype: Any = None
) -> Array:
    size = jnp.where(x == 0, 0, jnp.abs(x))
    if order in (0, jnp.inf, -jnp.inf):
        return jnp.linalg.vector_norm(size, axis=_axes(x, dim), keepdims=keepdim, ord=order)
    return _root((size**order).sum(_axes(x, dim), keepdims=keepdim), order)


def _at(x: Array, index: Array, dim: int, keepdim: bool = True) -> tuple[Array, Array]:
    """The values at these places, and the places. Of equal values, only those get a gradient."""
    values = jnp.take_along_axis(x, index, dim)
    return (values, index) if keepdim else (values.squeeze(dim), index.squeeze(dim))


def _extreme(find: Reduce, x: Array, dim: int, keepdim: bool = False) -> tuple[Array, Array]:
    return _at(x, find(x, dim, keepdims=True), dim, keepdim)


def _topk(
    x: Array, k: int, dim: int = -1, largest: bool = True, sorted: bool = True
) -> tuple[Array, Array]:
    ranked = jnp.moveaxis(jax.lax.stop_gradient(x if largest else -x), dim, -1)
    return _at(x, jnp.moveaxis(jax.lax.top_k(ranked, k)[1], -1, dim), dim)


def _sort(x: Array, dim: int = -1, descending: bool = False, stable: Any = True) -> Any:
    return _at(x, jnp.argsort(x, dim, descending=descending), dim)


def _kthvalue(x: Array, k: int, dim: int = -1, keepdim: bool = False) -> tuple[Array, Array]:
    return _at(x, jax.lax.index_in_dim(jnp.argsort(x, dim), k - 1, dim % x.ndim), dim, keepdim)


_PLAIN = ("all", "any", "amax", "amin", "argmax", "argmin", "mean", "prod", "sum")

TABLE: dict[str, Any] = {
    **{name: _over_axes(getattr(jnp, name)) for name in _PLAIN},
    "cumprod": lambda x, dim, dtype=None: jnp.cumprod(x, dim, dtype),
    "cumsum": lambda x, dim, dtype=None: jnp.cumsum(x, dim, dtype),
    "kthvalue": _kthvalue,
    "linalg_vector_norm": _norm,
    "logsumexp": _over_axes(jax.scipy.special.logsumexp),
    "max.default": jnp.max,
    "max.dim": functools.partial(_extreme, jnp.argmax),
    "median.default": lambda x: _kthvalue(x.ravel(), (x.size + 1) // 2)[0],
    "median.dim": lambda x, dim, keepdim=False: _kthvalue(x, (x.shape[dim] + 1) // 2, dim, keepdim),
    "min.default": jnp.min,
    "min.dim": functools.partial(_extreme, jnp.argmin),
    "sort": _sort,
    "std.correction": lambda *arguments, **options: _root(_var(*arguments, **options)),
    "topk": _topk,
    "var.correction": _var,
    "var_mean.correction": _var_mean,
}
