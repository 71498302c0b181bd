"""Rounds a program's sizes up to a few, and moves a trial's arrays into and out of those sizes."""

from typing import Any

import jax
import numpy as np
import optax


def rounded_up(size: int, an_octave: int = 1) -> int:
    """The next of a few sizes: the powers of two, with `an_octave` even steps up to each.

    With two steps they are 1, 2, 3, 4, 6, 8, 12, 16, 24 and so on.
    """
    step = max(1, 2 ** (size - 1).bit_length() // (2 * an_octave))
    return size + -size % step


def resized(tree: Any, shapes: Any) -> Any:
    """The arrays on the host, in the structure of `shapes` and cut or padded with zeros to them.

    An array that `tree` lacks is all zeros, like the weights of a block that is switched off.
    """
    given = dict(jax.tree.leaves_with_path(_unmasked(tree)))
    wanted = jax.tree.leaves_with_path(_unmasked(shapes))
    leaves = [_resized(given.get(path), like) for path, like in wanted]
    return jax.tree.unflatten(jax.tree.structure(shapes), leaves)


def _resized(array: Any, like: Any) -> np.ndarray:
    if array is not None and np.shape(array) == like.shape:
        return np.asarray(array, like.dtype)
    result = np.zeros(like.shape, like.dtype)
    if array is not None:
        common = tuple(map(slice, np.minimum(np.shape(array), like.shape).astype(int)))
        result[common] = np.asarray(array)[common]
    return result


def _unmasked(tree: Any) -> Any:
    """The same arrays, where an optimiser that trains all parameters would keep them."""

    def is_masked(node: Any) -> bool:
        return isinstance(node, optax.MultiTransformState)

    def inner(node: Any) -> Any:
        return node.inner_states["trained"].inner_state if is_masked(node) else node

    return jax.tree.map(inner, tree, is_leaf=is_masked)
