"""A finished trial as a function of windows."""

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array

from tsjax.data import Dataset, Split
from tsjax.data.dataset import cut
from tsjax.errors import UserError
from tsjax.layers.norm import Window
from tsjax.spec.naming import describe
from tsjax.spec.trial import Trial, rows_of
from tsjax.train.evaluation import Batch, Errors, Sums, batches, score_batch, windows_at_once
from tsjax.train.task import Rows, Task, Variables, forward

_forward = jax.jit(forward, static_argnums=0, static_argnames="mutable")
_score_batch = jax.jit(score_batch, static_argnums=0)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Predictor:
    """Works on the standardised scale. Windows hold the channels `trial.inputs(dataset)`.

    It unpacks into its pure function and its parameters: `apply, variables = predictor`.
    """

    trial: Trial
    dataset: Dataset
    task: Task
    variables: Variables

    def __call__(self, x: ArrayLike, origins: ArrayLike) -> Window:
        """The forecast of the channels `trial.outputs(dataset)`. JAX can trace this."""
        return self.apply(self.variables, x, origins)

    def apply(self, variables: Variables, x: ArrayLike, origins: ArrayLike) -> Window:
        """From (batch, channel, lookback) and an origin for each to (batch, channel, horizon)."""
        call = forward if self.task.model.compiles_itself else _forward
        return call(self.task, variables, self.trial.lane(), *self._checked(x, origins))[0]

    def _checked(self, x: ArrayLike, origins: ArrayLike) -> tuple[Array, Array]:
        x, origins = jnp.asarray(x, jnp.float32), jnp.asarray(origins)
        wanted = self.task.channels, self.task.lookback
        fits = x.shape[1:] == wanted and origins.shape in ((), (1,), x.shape[:1])
        if not fits or origins.dtype.kind not in "iu":
            raise UserError(
                f"This model takes windows of shape (batch, {wanted[0]}, {wanted[1]}) and a whole "
                f"number as the origin of each. It got windows of shape {x.shape}, and "
                f"{origins.dtype} origins of shape {origins.shape}."
            )
        return x, jnp.broadcast_to(origins, x.shape[:1])

    def __iter__(self) -> Iterator[Any]:
        return iter((self.apply, self.variables))

    def __repr__(self) -> str:
        names = ("model", "data", "lookback", "horizon", "period", "target", "seed")
        return f"Predictor({self.trial.id}: {describe(self.trial, names)})"

    def intermediates(self, x: ArrayLike, origins: ArrayLike) -> dict[str, Array]:
        """What the layers show of their work on these windows, such as attention weights."""
        arguments = (self.variables, self.trial.lane(), *self._checked(x, origins))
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
        if self.task.model.compiles_itself:
            return self._errors_on_host(split)
        lane, variables = self.trial.lane(), jax.device_put(self.variables)
        sums = [
            jax.tree.map(np.asarray, _score_batch(self.task, variables, lane, batch, self.rows))
            for batch in self.batches(split)
        ]
        windows = len(self.trial.origins(self.dataset, split))
        return Errors.gather(sums, windows, self.trial.horizon)

    def _errors_on_host(self, split: Split) -> Errors:
        trial, dataset, sums = self.trial, self.dataset, []
        values, origins = dataset.gappy[:, trial.inputs(dataset)], trial.origins(dataset, split)
        for batch in batches(origins, windows_at_once(self.task.channels)):
            made = self(cut(values, batch.origins - trial.lookback, trial.lookback), batch.origins)
            errors = np.abs(
                np.asarray(made) - cut(values, batch.origins, trial.horizon)[:, self.task.scored]
            )
            own = errors[: batch.size]
            terms = np.nansum([own**2, own, ~np.isnan(own)], axis=2)
            sums.append(Sums(terms.sum(2), terms.sum(1)))
        return Errors.gather(sums, len(origins), trial.horizon)
