"""Errors of a trial's forecasts, a batch of windows at a time."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from tsjax.layers.norm import Window
from tsjax.train.task import Lane, Rows, Task, Variables, forward, future, history


class Batch(NamedTuple):
    """Origins, of which only the first `size` are real. The rest fill the compiled shape."""

    origins: Int[np.ndarray, " batch"]
    size: Int[np.ndarray, ""]


class Sums(NamedTuple):
    """Squared error, absolute error and the number of targets, summed two ways."""

    by_window: Float[Array, "3 batch"]
    by_step: Float[Array, "3 horizon"]


def batches(origins: range, size: int, count: int | None = None) -> Iterator[Batch]:
    """Every origin once, in order. `count` asks for that many batches, with empty ones last."""
    for start in range(0, len(origins) if count is None else count * size, size):
        real = np.asarray(origins[start : start + size], np.int32)
        filled = np.pad(real, (0, size - len(real)), constant_values=origins[0])
        yield Batch(filled, np.array(len(real), np.int32))


def error_sums(forecast: Window, targets: Window, counts: Bool[Array, "..."], batch: Batch) -> Sums:
    """Sum the errors of the batch's real windows where `counts`."""
    counts &= (jnp.arange(len(batch.origins)) < batch.size)[:, None, None]
    error = jnp.where(counts, forecast - targets, 0)
    terms = jnp.stack([term.sum(1) for term in (error**2, jnp.abs(error), counts * 1.0)])
    return Sums(terms.sum(2), terms.sum(1))


def score_batch(task: Task, variables: Variables, lane: Lane, batch: Batch, rows: Rows) -> Sums:
    origins = jnp.asarray(batch.origins)
    forecast, _ = forward(task, variables, lane, history(task, rows, origins), origins)
    return error_sums(forecast, *future(task, lane, rows, origins), batch)


@dataclasses.dataclass(frozen=True)
class Errors:
    """The `Sums` of a whole split, in float64."""

    by_window: Float[np.ndarray, "3 window"]
    by_step: Float[np.ndarray, "3 horizon"]

    @classmethod
    def gather(cls, sums: Sequence[Sums], windows: int, horizon: int) -> Self:
        by_window = np.concatenate([part.by_window for part in sums], axis=1, dtype=np.float64)
        by_step = np.array([part.by_step for part in sums], np.float64).sum(0)
        return cls(by_window[:, :windows], by_step[:, :horizon])

    def means(self, windows: int | None = None) -> tuple[float, float]:
        """MSE and MAE, over all windows or the first so many. NaN without a target."""
        squared, absolute, count = self.by_window[:, :windows].sum(1)
        return (float(squared / count), float(absolute / count)) if count else (np.nan, np.nan)
