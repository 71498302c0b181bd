"""The matrix product that every dense layer uses, and its precision."""

import contextlib
from collections.abc import Iterator

import jax
from jaxtyping import Array


@contextlib.contextmanager
def precision(name: str) -> Iterator[None]:
    with jax.default_matmul_precision("highest" if name == "float32" else "BF16_BF16_F32"):
        yield


def matmul(x: Array, w: Array) -> Array:
    return x @ w
