"""Checks a user's model for what `pads` promises: that a pack's padding changes nothing."""

import dataclasses
import functools
import operator
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from tsjax.data import Dataset
from tsjax.data.windows import Rows, as_array
from tsjax.engine.family import Family
from tsjax.engine.programs import resized
from tsjax.spec.trial import Trial, grouped
from tsjax.train.start import draw_variables, host, state_shapes
from tsjax.train.step import batch_loss
from tsjax.train.task import Lane, Task, Variables, forward, inputs

_MOST_SIZES = 4
_WINDOWS = 4
_TOLERANCE = 2e-4
"""A share of the largest number among those that are compared."""


def sound_parts(trials: list[Trial], dataset: Dataset) -> tuple[list[list[Trial]], str | None]:
    """The trials, split as little as padding allows, and by what they had to be split."""
    if not trials[0].has_own_model or is_sound(Family(trials, dataset)):
        return [trials], None
    for name in ("horizon", "period"):
        parts = grouped(trials, operator.attrgetter(name))
        if len(parts) > 1 and all(is_sound(Family(part, dataset)) for part in parts):
            return parts, name
    return grouped(trials, lambda trial: (trial.horizon, trial.period)), "horizon and period"


def is_sound(family: Family) -> bool:
    """Whether a few of the padded trials, from the smallest on, compute what they do alone."""
    by_size = {(trial.horizon, trial.period or 1): trial for trial in family.trials}
    padded = sorted(by_size.keys() - {(family.horizon, family.period)})
    places = np.linspace(0, len(padded) - 1, min(len(padded), _MOST_SIZES)).round().astype(int)
    with jax.default_device(host()):
        return all(_agrees(by_size[padded[place]], family) for place in places)


def _agrees(trial: Trial, family: Family) -> bool:
    usable = trial.origins(family.dataset, "train")
    origins = as_array(usable)[np.linspace(0, len(usable) - 1, _WINDOWS).astype(int)]
    given = family.lane(trial), family.rows(), origins
    for phase in range(max(1, len(trial.model().phases()))):
        task = dataclasses.replace(trial.task(family.dataset, phase), precision="float32")
        try:
            weights = _stirred(draw_variables(task, 0))
            forecast, learnt = _probe(task, weights, *given)
        except Exception:
            return True  # Training will meet the same fault, and record it as the trial's reason.
        try:
            wide = task.padded(family.horizon, family.period)
            longer, seen = _probe(wide, resized(weights, state_shapes(wide).variables), *given)
            # The padding must get no gradient, or it would not stay zero.
            expected = [forecast, *resized(learnt, seen)]
        except Exception:
            return False
        if not all(map(_is_close, expected, [longer[..., : trial.horizon], *seen])):
            return False
    return True


def _stirred(variables: Variables) -> Variables:
    """A layer that starts at zero would hide what lies before it."""
    random = np.random.default_rng(0)

    def stir(x: np.ndarray) -> np.ndarray:
        scale = 0.5 * x.std() or 0.5 / np.sqrt(max(x.shape, default=1))
        return (x + scale * random.standard_normal(x.shape)).astype(x.dtype)

    return {**variables, "params": jax.tree.map(stir, variables["params"])}


@functools.partial(jax.jit, static_argnums=0)
def _probe(
    task: Task, variables: Variables, lane: Lane, rows: Rows, origins: Any
) -> tuple[Any, Sequence[Any]]:
    """The forecast, and a training step's loss, gradients and statistics, with dropout."""
    forecast, _ = forward(task, variables, lane, inputs(task, rows, origins))
    if task.loss is None:
        return forecast, []

    def loss(params: Any) -> Any:
        key = jax.numpy.uint32(1)
        return batch_loss(task, {**variables, "params": params}, lane, rows, origins, key)

    (value, statistics), gradients = jax.value_and_grad(loss, has_aux=True)(variables["params"])
    return forecast, [value, gradients, statistics]


def _is_close(expected: Any, seen: Any) -> bool:
    ours, theirs = (
        np.concatenate([np.zeros(1), *map(np.ravel, jax.tree.leaves(tree))])
        for tree in (expected, seen)
    )
    return bool(np.abs(ours - theirs).max() <= _TOLERANCE * np.abs(ours).max())
