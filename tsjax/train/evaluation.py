"""Errors of a trial's forecasts, a batch of windows at a time."""

import dataclasses
import itertools
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, Self, TypeVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from tsjax.data.windows import Rows, SomeOrigins, as_array
from tsjax.train.task import Lane, Task, Variables, forward, future, inputs

Item = TypeVar("Item")
Result = TypeVar("Result")
_THREADS = min(os.cpu_count() or 1, 4)


class Batch(NamedTuple):
    """Origins, of which only the first `size` are real. The rest fill the compiled shape."""

    origins: Int[np.ndarray, " batch"]
    size: Int[np.ndarray, ""]


class Sums(NamedTuple):
    """Squared error, absolute error and the number of targets, summed two ways."""

    by_window: Float[Array, "3 batch"]
    by_step: Float[Array, "3 horizon"]


def windows_at_once(channels: int) -> int:
    """For forecasts outside training. It depends on little, so that they share their programs."""
    return min(128, max(1, 2048 // channels))


def batches(origins: SomeOrigins, size: int) -> Iterator[Batch]:
    """Every origin once, in order."""
    if not len(origins):
        return iter(())
    return (Batch(b.origins[0], b.size[0, ...]) for b in stacked_batches([origins], size))


def stacked_batches(lanes: Sequence[SomeOrigins], size: int) -> Iterator[Batch]:
    """The batches of several lanes on a leading axis. Shorter lanes end in empty batches."""
    count = np.array([len(lane) for lane in lanes], np.int32)
    origins = np.empty((len(lanes), count.max() + -count.max() % size), np.int32)
    for padded, lane in zip(origins, lanes, strict=True):
        padded[: len(lane)], padded[len(lane) :] = as_array(lane), lane[0]
    for start in range(0, count.max(), size):
        yield Batch(origins[:, start : start + size], np.clip(count - start, 0, size))


def in_threads(work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Like `map`, a few at a time. The recursions of smoothing would keep only one core busy."""
    items = iter(items)
    yield from map(work, itertools.islice(items, 1))  # The first compiles for the others.
    with ThreadPoolExecutor(_THREADS) as pool:
        while some := list(itertools.islice(items, 4 * _THREADS)):
            yield from pool.map(work, some)


def error_sums(forecast: Any, targets: Any, counts: Any, axis: int | tuple[int, ...]) -> Any:
    """The squared error, the absolute error and the number of targets, on a new first axis.

    Each is summed over `axis` where `counts`. The arrays are NumPy's or JAX's, and broadcast.
    """
    error = forecast - targets
    xp = error.__array_namespace__()
    error, counts = xp.where(counts, error, 0), xp.broadcast_to(counts, error.shape)
    return xp.stack([term.sum(axis) for term in (error**2, abs(error), counts.astype(error.dtype))])


def batch_sums(forecast: Any, targets: Any, counts: Any, batch: Batch) -> Sums:
    """Sums the errors of the batch's real windows where `counts`."""
    is_real = np.arange(len(batch.origins)) < batch.size
    terms = error_sums(forecast, targets, counts & is_real[:, None, None], axis=1)
    return Sums(terms.sum(2), terms.sum(1))


def score_batch(task: Task, variables: Variables, lane: Lane, batch: Batch, rows: Rows) -> Sums:
    origins, rows = jnp.asarray(batch.origins), rows.from_row(lane.start)
    forecast, _ = forward(task, variables, lane, inputs(task, rows, origins))
    return batch_sums(forecast, *future(task, lane, rows, origins), batch)


@dataclasses.dataclass(frozen=True)
class Errors:
    """The `Sums` of a whole split, in float64."""

    by_window: Float[np.ndarray, "3 window"]
    by_step: Float[np.ndarray, "3 horizon"]

    @classmethod
    def gather(
        cls, sums: Sequence[Sums], windows: int | None = None, horizon: int | None = None
    ) -> Self:
        """Join the batches and cut off their padding. Any leading axis stays."""
        if not sums:
            return cls.none(horizon or 0)
        by_window = np.concatenate([part.by_window for part in sums], axis=-1, dtype=np.float64)
        by_step = np.array([np.asarray(part.by_step) for part in sums], np.float64).sum(0)
        return cls(by_window[..., :windows], by_step[..., :horizon])

    @classmethod
    def none(cls, horizon: int) -> Self:
        """The errors of a split without rows."""
        return cls(np.zeros((3, 0)), np.zeros((3, horizon)))

    def means(self, windows: int | None = None) -> tuple[float, float]:
        """MSE and MAE, over all windows or the first so many. NaN without a target."""
        squared, absolute, count = self.by_window[:, :windows].sum(1)
        return (float(squared / count), float(absolute / count)) if count else (np.nan, np.nan)
