"""Tensors as the arrays that JAX keeps, and back."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
import torch

_NARROWED = {torch.int64: torch.int32, torch.complex128: torch.complex64}


def _kept_as(dtype: torch.dtype) -> torch.dtype:
    return torch.float32 if dtype.is_floating_point else _NARROWED.get(dtype, dtype)


def numpy_type(dtype: torch.dtype) -> np.dtype:
    """All real numbers become float32, and other 64-bit types are halved."""
    return torch.empty(0, dtype=_kept_as(dtype)).numpy().dtype


def as_array(tensor: torch.Tensor) -> np.ndarray:
    """A dense copy."""
    return tensor.detach().to_dense().to(_kept_as(tensor.dtype)).numpy(force=True).copy()


def noise(shape: Sequence[int]) -> np.ndarray:
    """Normal, and always the same."""
    return np.random.default_rng(0).standard_normal(shape, np.float32)


def as_tensor(array: Any) -> torch.Tensor:
    """A copy. Whole numbers get 64 bits, as PyTorch's indices need."""
    tensor = torch.tensor(np.asarray(array))
    return tensor.long() if tensor.dtype == torch.int32 else tensor


def described(tensor: torch.Tensor) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(tuple(tensor.shape), numpy_type(tensor.dtype))


def as_constant(tensor: torch.Tensor) -> np.ndarray:
    """It is a broadcast view along each axis on which the values repeat."""
    array = core = as_array(tensor)
    for axis in range(array.ndim if array.size else 0):
        first = core.take([0], axis)
        core = first if (core == first).all() else core
    return np.broadcast_to(core, array.shape)
