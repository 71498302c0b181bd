"""Random operators. Each element's draw is a hash of a key and of its position."""

from collections.abc import Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from tsjax.layers.dropout import keep_mask
from tsjax.layers.random import bits, random_key

Keys = Iterator[Array]


def _bernoulli(x: Array, p: Any = 0.5, *, keys: Keys) -> Array:
    return keep_mask(next(keys), x.shape, 1 - p)


def dropped(x: Array, rate: float, keys: Keys) -> Array:
    """Inverted dropout. As in PyTorch, a rate of 0 or 1 draws nothing."""
    if rate in (0, 1):
        return x * (1 - rate)
    return jnp.where(_bernoulli(x, 1 - rate, keys=keys), x * (1 / (1 - rate)), 0)


def _dropout(x: Array, rate: float, training: bool | None, *, keys: Keys) -> tuple[Array, None]:
    return x if training is False else dropped(x, rate, keys), None


def _rand(size: Sequence[int], dtype: Any = None, *, keys: Keys) -> Array:
    return jax.random.uniform(random_key(next(keys)), size)


def _randn(size: Sequence[int], dtype: Any = None, *, keys: Keys) -> Array:
    return jax.random.normal(random_key(next(keys)), size, dtype or jnp.float32)


def _randint(low: int, high: int, size: Sequence[int], dtype: Any = None, *, keys: Keys) -> Array:
    return low + (bits(next(keys), tuple(size)) % (high - low)).astype(jnp.int32)


def _uniform(x: Array, low: float = 0, high: float = 1, *, keys: Keys) -> Array:
    return low + (high - low) * _rand(x.shape, keys=keys)


def _normal(
    mean: Any, std: Any = 1, size: Sequence[int] = (), dtype: Any = None, *, keys: Keys
) -> Array:
    """No gradient reaches its mean or its deviation."""
    size = jnp.broadcast_shapes(jnp.shape(mean), jnp.shape(std), tuple(size))
    return jax.lax.stop_gradient(mean + std * _randn(size, keys=keys))


def _exponential(x: Array, rate: float = 1, *, keys: Keys) -> Array:
    """It is never zero, since Gumbel noise takes its logarithm."""
    return -jnp.log(jnp.maximum(_rand(x.shape, keys=keys), 2.0**-24)) / rate


def _multinomial(weights: Array, count: int, replacement: bool = False, *, keys: Keys) -> Array:
    """Of exponential waits at these rates, the first to end is a draw."""
    rates = jnp.repeat(weights[..., None, :], count, -2) if replacement else weights
    speeds = jax.lax.stop_gradient(rates) / _exponential(rates, keys=keys)
    return speeds.argmax(-1) if replacement else jax.lax.top_k(speeds, count)[1]


def _rrelu(
    x: Array,
    slopes: Array,
    low: float = 1 / 8,
    high: float = 1 / 3,
    training: bool = False,
    *,
    keys: Keys,
) -> tuple[Array, Array]:
    slopes = jnp.where(
        x > 0, 1, _uniform(x, low, high, keys=keys) if training else (low + high) / 2
    )
    return x * slopes, slopes


TABLE: dict[str, Any] = {
    "bernoulli": _bernoulli,
    "bernoulli.default": lambda p, *, keys: _bernoulli(p, p, keys=keys),
    "exponential": _exponential,
    "multinomial": _multinomial,
    "native_dropout": _dropout,
    "normal": _normal,
    "normal_functional": lambda x, mean=0, std=1, *, keys: _normal(mean, std, x.shape, keys=keys),
    "rand": _rand,
    "rand_like": lambda x, dtype=None, *, keys: _rand(x.shape, keys=keys),
    "randint.default": lambda high, size, dtype=None, *, keys: _randint(0, high, size, keys=keys),
    "randint.low": _randint,
    "randn": _randn,
    "randn_like": lambda x, dtype=None, *, keys: _randn(x.shape, dtype or x.dtype, keys=keys),
    "randperm": lambda count, dtype=None, *, keys: jnp.argsort(bits(next(keys), (count,))),
    "rrelu_with_noise_functional": _rrelu,
    "uniform": _uniform,
}
