"""The terms that a model adds to the loss and the values that it logs, through Flax's `sow`."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import optax
from flax.traverse_util import flatten_dict
from jaxtyping import Array, Float

from tsjax.models.adapter import own_path
from tsjax.models.base import Variables

COLLECTIONS = ("losses", "metrics")
"""They hold one step's values, and are never part of the weights."""
GRADIENT_NORM = "grad_norm"
_TAKEN = (GRADIENT_NORM, "epoch", "phase", "lr", "loss", "train_loss", "val_mse", "val_mae")

Logs = dict[str, Any]
"""A scalar for each name."""
Totals = dict[str, Float[Array, " 2"]]
"""For each logged value: its sum over an epoch's steps so far, and the number of those steps."""


def without_sown(collections: Mapping[str, Any]) -> Variables:
    return {name: tree for name, tree in collections.items() if name not in COLLECTIONS}


def added_losses(sown: Variables) -> Logs:
    """Each term by its name in the curve. All that is sown under one name adds up."""
    return {f"losses.{name}": sum(means) for name, means in _means(sown, "losses").items()}


def logged(sown: Variables) -> Logs:
    """The added terms and the metrics by their names in the curve. A repeated metric is a mean."""
    metrics = {
        f"metrics.{name}" if name in _TAKEN else name: sum(means) / len(means)
        for name, means in _means(sown, "metrics").items()
    }
    return metrics | added_losses(sown)


def _means(sown: Variables, collection: str) -> dict[str, list[Any]]:
    """The mean of each array that was sown, by the path of its module and its name."""
    flat = flatten_dict(dict(sown.get(collection, {})))
    arrays = {".".join([*own_path(path[:-1]), path[-1]]): values for path, values in flat.items()}
    return {
        name: [jnp.asarray(array, jnp.float32).mean() for array in jax.tree.leaves(values)]
        for name, values in arrays.items()
        if jax.tree.leaves(values)
    }


def counted_in(totals: Totals, logs: Logs, gradients: Any) -> Totals:
    """The totals after one more step. Nothing is computed for a name that they lack."""

    def value(name: str) -> Array:
        return optax.tree_utils.tree_norm(gradients) if name == GRADIENT_NORM else logs[name]

    return {name: total + jnp.stack([value(name), 1]) for name, total in totals.items()}


def means(totals: Mapping[str, Any]) -> dict[str, Any]:
    """Each value's mean over the steps that were counted."""
    return {name: total / steps for name, (total, steps) in totals.items()}
