"""The sizes beyond which a command is refused before any time or memory is spent on it."""

import contextlib
import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import jax

from tsjax import models
from tsjax.data import Dataset
from tsjax.errors import UserError
from tsjax.spec.trial import Trial
from tsjax.train.start import state_shapes

MOST_TRIALS = 100_000
MOST_STEPS = {
    "joint": {"horizon": 1_000_000, "lookback": 1_000_000},
    # Each window of a pooled series is filled up to these sizes, however short the series is.
    "pooled": {"horizon": 100_000, "lookback": 10_000},
}
MOST_LAYERS, MOST_UNITS, MOST_WEIGHTS = 256, 100_000, 2_000_000_000
MOST_PACKED_EPOCHS = 10_000
_DEPTHS = ("layers", "blocks", "head_layers")
# Counting weights takes a trace, which a model with no size above this is spared.
_LARGE_SIZE = 2048


def few_enough(name: str, values: Iterable[Any]) -> list[Any]:
    """A setting's values as a list. Of endless ones, no more are drawn than may be used."""
    if len(taken := list(itertools.islice(values, MOST_TRIALS + 1))) > MOST_TRIALS:
        raise UserError(
            f"{name} has over {MOST_TRIALS:,} values, which is the limit of one command's trials. "
            "Give fewer."
        )
    return taken


def check_grid(variants: Sequence[Mapping[str, Sequence[Any]]]) -> None:
    """`variants` has the values of each setting in each variant."""
    counts = [math.prod(map(len, options.values())) for options in variants]
    if sum(counts) > MOST_TRIALS:
        largest = variants[counts.index(max(counts))].items()
        axes = [f"{len(values):,} of {name}" for name, values in largest if len(values) > 1]
        each = f", in one of {len(variants):,} variants" if len(variants) > 1 else ""
        raise UserError(
            f"This grid has {sum(counts):,} combinations of values ({' times '.join(axes)}{each}), "
            f"over the limit of {MOST_TRIALS:,} trials for one command. Give fewer values."
        )


def check_candidates(searches: int, budget: int) -> None:
    if searches * budget > MOST_TRIALS:
        raise UserError(
            f"{searches:,} searches with a budget of {budget:,} each are over the limit of "
            f"{MOST_TRIALS:,} trials for one command. Give a smaller --budget, or search fewer."
        )


def check_steps(settings: Mapping[str, Any], dataset: Dataset) -> None:
    """For the horizon and the look-backs among these settings."""
    limits, rows = MOST_STEPS[dataset.series.mode], int(dataset.series.spans.lengths.max())
    asked = [(name, settings[name], limit) for name, limit in limits.items() if name in settings]
    asked += [("extra_lookbacks", n, limits["lookback"]) for n in settings["extra_lookbacks"]]
    for name, steps, limit in asked:
        if steps > max(limit, rows):
            raise UserError(
                f"{name} is {steps:,}, over the limit of {max(limit, rows):,} steps for "
                f"{dataset.series.name}, whose longest series has {rows:,} rows. Give fewer steps."
            )


def check_sizes(settings: Mapping[str, Any], parent: str) -> None:
    """For the settings that a model has from a built-in one, its `parent`."""
    for name in models.BUILT_IN[parent].defaults() if parent in models.BUILT_IN else ():
        limit = MOST_LAYERS if name in _DEPTHS else MOST_UNITS
        if (size := _largest(settings.get(f"model.{name}"))) > limit:
            raise UserError(
                f"model.{name} is {size:,}, over the limit of {limit:,}. Give a smaller one."
            )


def check_weights(trial: Trial, dataset: Dataset) -> None:
    sizes = {"lookback": trial.lookback, "horizon": trial.horizon}
    sizes |= {f"model.{name}": _largest(value) for name, value in trial.section("model").items()}
    large = [f"{name} {size:,}" for name, size in sizes.items() if size > _LARGE_SIZE]
    if large and (count := _weights(trial, dataset)) > MOST_WEIGHTS:
        raise UserError(
            f"With {' and '.join(large)}, {trial.model_name} would have {count:,} weights, over "
            f"the limit of {MOST_WEIGHTS:,}. Give smaller sizes."
        )


def _weights(trial: Trial, dataset: Dataset) -> int:
    # Training will meet the same fault, and record it as the trial's reason.
    with contextlib.suppress(Exception):
        leaves = jax.tree.leaves(state_shapes(trial.task(dataset)).variables)
        return sum(math.prod(leaf.shape) for leaf in leaves)
    return 0


def _largest(value: Any) -> int:
    """The largest whole number in a setting's value, which may be nested."""
    return max((leaf for leaf in jax.tree.leaves(value) if isinstance(leaf, int)), default=0)
