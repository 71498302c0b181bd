"""Arithmetic, comparisons and logic, element by element."""

import operator
from typing import Any

import jax
import jax.numpy as jnp
import jax.scipy.special
from jaxtyping import Array


def _scaled(x: Any, factor: Any) -> Any:
    return x if factor == 1 else x * factor


def _div(x: Array, y: Any, rounding_mode: str | None = None) -> Array:
    if rounding_mode == "floor":
        return jnp.floor_divide(x, y)
    if rounding_mode == "trunc":
        return jnp.floor_divide(jnp.abs(x), jnp.abs(y)) * jnp.sign(x) * jnp.sign(y)
    return jnp.true_divide(x, y)


def _pow(x: Any, exponent: Any) -> Array:
    """A whole exponent becomes products, which are quicker."""
    is_whole = isinstance(exponent, float) and exponent.is_integer()
    return (x * 1.0) ** int(exponent) if is_whole else jnp.power(x, exponent)


def _abs(x: Array) -> Array:
    """Its gradient at zero is zero, where JAX's is one."""
    return x * jnp.sign(x) if jnp.issubdtype(x.dtype, jnp.floating) else jnp.abs(x)


def _angle(x: Array) -> Array:
    """Its gradient at zero is zero, where JAX's is NaN."""
    return jnp.angle(jnp.where(x == 0, jax.lax.stop_gradient(x), x))


def _clamp(x: Array, min: Any = None, max: Any = None) -> Array:
    """A value at a bound keeps its whole gradient, where `jnp.clip` gives it half."""
    x = x if min is None else jnp.where(x < min, min, x)
    return x if max is None else jnp.where(x > max, max, x)


def _nan_to_num(x: Array, nan: Any = None, posinf: Any = None, neginf: Any = None) -> Array:
    return jnp.nan_to_num(x, nan=nan or 0.0, posinf=posinf, neginf=neginf)


_NAMED_ALIKE = (
    *("acos", "acosh", "asin", "asinh", "atan", "atan2", "atanh", "cos", "cosh", "sin", "sinh"),
    *("tan", "tanh", "exp", "exp2", "expm1", "log", "log10", "log1p", "log2", "sqrt", "sign"),
    *("ceil", "floor", "trunc", "fmod", "remainder", "maximum", "minimum", "logaddexp"),
    *("isnan", "isinf", "logical_and", "logical_or", "logical_xor", "logical_not"),
    *("bitwise_and", "bitwise_or", "bitwise_xor", "bitwise_not"),
)

TABLE: dict[str, Any] = {
    **{name: getattr(jnp, name) for name in _NAMED_ALIKE},
    **{name: getattr(operator, name) for name in ("eq", "ne", "lt", "le", "gt", "ge", "neg")},
    "abs": _abs,
    "add": lambda x, y, alpha=1: x + _scaled(y, alpha),
    "angle": _angle,
    "clamp": _clamp,
    "div": _div,
    "erf": jax.scipy.special.erf,
    "mul": operator.mul,
    "nan_to_num": _nan_to_num,
    "pow": _pow,
    "reciprocal": lambda x: 1 / x,
    "round": lambda x, decimals=0: jnp.round(x, decimals),
    "rsqrt": lambda x: jax.lax.rsqrt(x * 1.0),
    "sub": lambda x, y, alpha=1: x - _scaled(y, alpha),
    "where.self": jnp.where,
}
