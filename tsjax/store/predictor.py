"""A finished trial as a function of windows."""

import dataclasses
import functools
from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array

from tsjax.data import Dataset, Split
from tsjax.layers.norm import Window
from tsjax.spec.trial import Trial, rows_of
from tsjax.train.evaluation import Batch, Errors, batches, score_batch
from tsjax.train.task import Rows, Task, Variables, forward

_forward = jax.jit(forward, static_argnums=0, static_argnames="mutable")
_score_batch = jax.jit(score_batch, static_argnums=0)


@dataclasses.dataclass(frozen=True, eq=False)
class Predictor:
    """Works on the standardised scale. Windows hold the channels `trial.inputs(dataset)`."""

    trial: Trial
    dataset: Dataset
    task: Task
    variables: Variables

    def __call__(self, x: ArrayLike, origins: ArrayLike) -> Window:
        """The forecast of the channels `trial.outputs(dataset)`. JAX can trace this."""
        return _forward(self.task, self.variables, self.trial.lane(), x, jnp.asarray(origins))[0]

    def intermediates(self, x: ArrayLike, origins: ArrayLike) -> dict[str, Array]:
        """What the layers show of their work on these windows, such as attention weights."""
        arguments = (self.variables, self.trial.lane(), x, jnp.asarray(origins))
        _, sown = _forward(self.task, *arguments, mutable=("intermediates",))
        leaves = jax.tree.leaves_with_path(sown.get("intermediates", {}))
        return {jax.tree_util.keystr(p[:-1], simple=True, separator="."): x for p, x in leaves}

    @functools.cached_property
    def rows(self) -> Rows:
        """The trial's own data on the device."""
        return jax.device_put(rows_of(self.dataset, self.trial.inputs(self.dataset)))

    def batches(self, split: Split) -> Iterator[Batch]:
        """Every window of a split, in batches of one shape that memory can hold."""
        size = self.trial.score_size(self.dataset)
        return batches(self.trial.origins(self.dataset, split), size)

    def errors(self, split: Split) -> Errors:
        lane, variables = self.trial.lane(), jax.device_put(self.variables)
        sums = [
            jax.tree.map(np.asarray, _score_batch(self.task, variables, lane, batch, self.rows))
            for batch in self.batches(split)
        ]
        windows = len(self.trial.origins(self.dataset, split))
        return Errors.gather(sums, windows, self.trial.horizon)
