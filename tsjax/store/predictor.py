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
from tsjax.data.past import Past
from tsjax.data.windows import Origins, Rows
from tsjax.errors import UserError, warn
from tsjax.layers.norm import Window
from tsjax.spec.naming import describe
from tsjax.spec.trial import Trial
from tsjax.train.evaluation import (
    Batch,
    Errors,
    Sums,
    batch_sums,
    batches,
    in_threads,
    score_batch,
    windows_at_once,
)
from tsjax.train.task import Inputs, Task, Variables, forward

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

    def __call__(self, x: ArrayLike, origins: ArrayLike, future: ArrayLike | None = None) -> Window:
        """The forecast of the channels `trial.outputs(dataset)`. JAX can trace this."""
        return self.apply(self.variables, x, origins, future)

    def apply(
        self,
        variables: Variables,
        x: ArrayLike,
        origins: ArrayLike,
        future: ArrayLike | None = None,
    ) -> Window:
        """From (batch, channel, lookback) and an origin for each to (batch, channel, horizon).

        A run with `--future` also takes their features, as (batch, feature, lookback + horizon).
        """
        call = forward if self.task.model.compiles_itself else _forward
        return call(self.task, variables, self.trial.lane(), self._checked(x, origins, future))[0]

    def _checked(self, x: ArrayLike, origins: ArrayLike, future: ArrayLike | None) -> Inputs:
        x, origins, task = jnp.asarray(x, jnp.float32), jnp.asarray(origins), self.task
        wanted = task.channels, task.lookback
        fits = x.shape[1:] == wanted and origins.shape in ((), (1,), x.shape[:1])
        if not fits or origins.dtype.kind not in "iu":
            raise UserError(
                f"This model takes windows of shape (batch, {wanted[0]}, {wanted[1]}) and a whole "
                f"number as the origin of each. It got windows of shape {x.shape}, and "
                f"{origins.dtype} origins of shape {origins.shape}."
            )
        known = None if future is None else jnp.asarray(future, jnp.float32)
        shape = len(x), task.features, task.lookback + task.model.horizon
        if getattr(known, "shape", None) != (shape if task.features else None):
            takes = f"a `future` of shape {shape}" if task.features else "no `future`"
            got = "none" if known is None else f"one of shape {known.shape}"
            raise UserError(f"With these windows the model takes {takes}, and it got {got}.")
        return Inputs(x, jnp.broadcast_to(origins, x.shape[:1]), known)

    def inputs(self, origins: Origins) -> Inputs:
        """What the model is given at these rows of its own data, cut on the host."""
        past, lookback = self._past, self.task.lookback
        x, seen = past.windows(origins, lookback)
        arrays: list[Any] = [np.where(seen, x, np.nan) if self.task.model.reads_gaps else x]
        arrays += [past.phases(origins), past.features(origins, lookback, self.trial.horizon)]
        return Inputs(*arrays)

    @functools.cached_property
    def _past(self) -> Past:
        return self.dataset.past(self.trial.inputs(self.dataset))

    @functools.cached_property
    def _scored(self) -> Past:
        return self.dataset.scored(self.trial.outputs(self.dataset))

    def to_torch(self) -> Any:
        """The `torch.nn.Module` of a PyTorch model with these weights, in evaluation mode."""
        model = self._of_torch()
        is_wrapped = self.task.features or self.task.almanac or model.has_plug_ins
        if is_wrapped or self.trial.closed_form != "none":
            warn(
                f"Trial {self.trial.id} has a plug-in, a ridge or known inputs around its module, "
                "so the module alone does not forecast the same."
            )
        return model.to_torch(self.variables)

    def torch_arguments(
        self, x: ArrayLike, origins: ArrayLike, future: ArrayLike | None = None
    ) -> tuple[Any, ...]:
        """The tensors that such a module's `forward` takes for these windows."""
        given = self._checked(x, origins, future)
        return self._of_torch().torch_arguments(given.x, given.origins)

    def _of_torch(self) -> Any:
        if not hasattr(self.task.model, "torch_arguments"):
            raise UserError(
                f"Trial {self.trial.id} is of {self.trial.model_name}, no PyTorch model."
            )
        return self.task.model

    def __iter__(self) -> Iterator[Any]:
        return iter((self.apply, self.variables))

    def __repr__(self) -> str:
        names = ("model", "data", "lookback", "horizon", "period", "target", "seed")
        return f"Predictor({self.trial.id}: {describe(self.trial, names)})"

    def intermediates(
        self, x: ArrayLike, origins: ArrayLike, future: ArrayLike | None = None
    ) -> dict[str, Array]:
        """What the layers show of their work on these windows, such as attention weights."""
        arguments = (self.variables, self.trial.lane(), self._checked(x, origins, future))
        _, sown = _forward(self.task, *arguments, mutable=("intermediates",))
        leaves = jax.tree.leaves_with_path(sown.get("intermediates", {}))
        return {jax.tree_util.keystr(p[:-1], simple=True, separator="."): x for p, x in leaves}

    @functools.cached_property
    def rows(self) -> Rows:
        """The trial's own data on the device."""
        return jax.device_put(self.dataset.rows(self.trial.inputs(self.dataset)))

    def batches(self, split: Split) -> Iterator[Batch]:
        """Every window of a split, in batches of one shape that memory can hold."""
        size = self.trial.score_size(self.dataset)
        return batches(self.trial.origins(self.dataset, split, finished=True), size)

    def errors(self, split: Split) -> Errors:
        origins = self.trial.origins(self.dataset, split, finished=True)
        if self.task.model.compiles_itself:
            size = windows_at_once(self.task.channels)
            sums = list(in_threads(self._sums_on_host, batches(origins, size)))
        else:
            lane, variables = self.trial.lane(), jax.device_put(self.variables)
            score = functools.partial(_score_batch, self.task, variables, lane)
            sums = [jax.tree.map(np.asarray, score(b, self.rows)) for b in self.batches(split)]
        return Errors.gather(sums, len(origins), self.trial.horizon)

    def forecasts(self, split: Split) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The forecasts and targets of a split, a batch at a time. A missing target is NaN."""
        for batch in self.batches(split):
            forecast, targets = self._on_host(batch)
            yield forecast[: batch.size], targets[: batch.size]

    def _on_host(self, batch: Batch) -> tuple[np.ndarray, np.ndarray]:
        targets = self._scored.targets(batch.origins, self.trial.horizon)
        return np.asarray(self(*self.inputs(batch.origins))), targets

    def _sums_on_host(self, batch: Batch) -> Sums:
        forecast, targets = self._on_host(batch)
        return batch_sums(forecast, targets, ~np.isnan(forecast - targets), batch)
