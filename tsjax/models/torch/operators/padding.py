"""Padding in all of PyTorch's modes."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

_MODES = {"reflect": "reflect", "replicate": "edge", "circular": "wrap"}


def _pad(x: Array, sizes: Sequence[int], mode: str = "constant", value: Any = None) -> Array:
    """`sizes` holds pairs from the last axis backwards, and a negative one cuts."""
    pairs = [*zip(sizes[::2], sizes[1::2], strict=True)][::-1]
    pairs = [(0, 0)] * (x.ndim - len(pairs)) + pairs
    if mode != "constant":
        x = jnp.pad(x, [(max(a, 0), max(b, 0)) for a, b in pairs], _MODES[mode])
        pairs = [(min(a, 0), min(b, 0)) for a, b in pairs]
    return jax.lax.pad(x, jnp.asarray(value or 0, x.dtype), [(a, b, 0) for a, b in pairs])


TABLE: dict[str, Any] = {
    "constant_pad_nd": lambda x, sizes, value=0: _pad(x, sizes, "constant", value),
    "pad": _pad,
}
