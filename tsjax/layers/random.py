"""Random numbers from a keyed hash of each element's position.

The hash fuses into the neighbouring operation, where Threefry is a costly pass of its own and slow
to compile. A draw depends on neither the lane nor the device.
"""

import jax
import jax.extend
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, UInt32

Bits = UInt32[Array, "..."]


def fold(key: ArrayLike, position: ArrayLike) -> Bits:
    """The key of one position under `key`: a Weyl step, then MurmurHash3's finaliser."""
    x = advanced(key, position)
    x = (x ^ (x >> 16)) * jnp.uint32(0x85EBCA6B)
    x = (x ^ (x >> 13)) * jnp.uint32(0xC2B2AE35)
    return x ^ (x >> 16)


def advanced(key: ArrayLike, positions: ArrayLike) -> Bits:
    """The key whose first position draws what `key` draws so many positions later."""
    return jnp.asarray(key, jnp.uint32) + jnp.asarray(positions, jnp.uint32) * jnp.uint32(
        0x9E3779B9
    )


def bits(key: ArrayLike, shape: tuple[int, ...]) -> Bits:
    """32 uniform bits for each element."""
    # Built axis by axis, since XLA would store a flat range in memory before reshaping it.
    position = jnp.zeros(shape, jnp.uint32)
    for axis, size in enumerate(shape):
        position = position * size + jax.lax.broadcasted_iota(jnp.uint32, shape, axis)
    return fold(key, position)


_HASHED = jax.extend.random.define_prng_impl(
    key_shape=(1,),
    seed=lambda seed: fold(0x5EED, seed)[None],
    split=lambda key, shape: bits(~key[0], tuple(shape))[..., None],
    random_bits=lambda key, width, shape: bits(key[0], tuple(shape)).astype(f"uint{width}"),
    fold_in=fold,
    name="tsjax_hash",
    tag="hash",
)


def random_key(seed: ArrayLike) -> Array:
    """A `jax.random` key that draws from the hash."""
    return jax.random.key(seed, impl=_HASHED)
