"""Complex numbers and Fourier transforms."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

# PyTorch numbers the divisors 1, sqrt(n) and n. NumPy's names for them depend on the direction.
_FORWARD = "backward", "ortho", "forward"
_INVERSE = _FORWARD[::-1]


def _from_real(x: Array, dims: Sequence[int], divisor: int, onesided: bool) -> Array:
    return (jnp.fft.rfftn if onesided else jnp.fft.fftn)(x, axes=dims, norm=_FORWARD[divisor])


def _complex(x: Array, dims: Sequence[int], divisor: int, forward: bool) -> Array:
    if forward:
        return jnp.fft.fftn(x, axes=dims, norm=_FORWARD[divisor])
    return jnp.fft.ifftn(x, axes=dims, norm=_INVERSE[divisor])


def _to_real(x: Array, dims: Sequence[int], divisor: int, length: int) -> Array:
    """A real signal has no phase at its first and highest frequency, and a GPU would use one."""
    x = _complex(x, dims[:-1], divisor, forward=False) if dims[1:] else x
    x = jnp.moveaxis(x, dims[-1], -1)
    x = jax.lax.complex(x.real, x.imag * (2 * np.arange(x.shape[-1]) % length != 0))
    return jnp.moveaxis(jnp.fft.irfft(x, length, norm=_INVERSE[divisor]), -1, dims[-1])


TABLE: dict[str, Any] = {
    "_conj": jnp.conj,
    "_conj_physical": jnp.conj,
    "_fft_c2c": _complex,
    "_fft_c2r": _to_real,
    "_fft_r2c": _from_real,
    "_neg_view": jnp.negative,
    "complex": lambda real, imaginary: jax.lax.complex(*jnp.broadcast_arrays(real, imaginary)),
    "polar": lambda size, angle: size * jnp.exp(1j * angle),
    "view_as_complex": lambda x: jax.lax.complex(x[..., 0], x[..., 1]),
    "view_as_real": lambda x: jnp.stack([x.real, x.imag], -1),
}
