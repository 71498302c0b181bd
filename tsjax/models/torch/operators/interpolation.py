"""Interpolation in two dimensions. PyTorch itself turns its other kinds into indexing."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from jaxtyping import Array


def _axes(x: Array, sizes: Any, factors: Any) -> Iterator[tuple[int, np.ndarray, np.float32]]:
    """Each axis with the numbers of its new places, and the old steps between two of those."""
    for axis in (-2, -1):
        size = sizes[axis] if sizes else int(x.shape[axis] * factors[axis])
        step = x.shape[axis] / size if sizes or size == x.shape[axis] else 1 / factors[axis]
        yield axis, np.arange(size, dtype=np.float32), np.float32(step)


def _nearest(x: Array, sizes: Sequence[int] | None, factors: Sequence[float] | None) -> Array:
    for axis, new, step in _axes(x, sizes, factors):
        x = x.take((new * step).astype(np.int32), axis, mode="clip")
    return x


def _bilinear(
    x: Array, sizes: Sequence[int] | None, align_corners: bool, factors: Sequence[float] | None
) -> Array:
    for axis, new, step in _axes(x, sizes, factors):
        spread = new * (x.shape[axis] - 1) / max(len(new) - 1, 1)
        share, before = np.modf(
            spread if align_corners else np.maximum((new + 0.5) * step - 0.5, 0)
        )
        low, high = (x.take(before.astype(np.int32) + up, axis, mode="clip") for up in (0, 1))
        x = low + (high - low) * share.reshape(-1, *[1] * (-axis - 1))
    return x


TABLE: dict[str, Any] = {"upsample_bilinear2d.vec": _bilinear, "upsample_nearest2d.vec": _nearest}
