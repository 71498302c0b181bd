"""The training rows as the classical models are fitted on them."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from tsjax.data import Dataset
from tsjax.data.panel import Panel
from tsjax.data.past import Past
from tsjax.data.windows import Origins


@dataclasses.dataclass(frozen=True, eq=False)
class Training:
    past: Past
    """No value outside the training rows can be read from it."""
    spans: Panel
    zero: NDArray[np.float64]
    """Each channel's true zero."""
    ends: Origins
    """The row after each series' last training row."""
    least: int | None
    """The rows that a window of pooled series needs. A joint one needs its whole look-back."""

    @classmethod
    def of(cls, dataset: Dataset, channels: Sequence[int]) -> Self:
        past, zero = dataset.past(channels), dataset.scaler.transform(0)[list(channels)]
        if pool := dataset.pool:
            values = np.where(pool.rows_in("train")[:, None], past.values, np.nan)
            ends = (pool.panel.starts + pool.ends[:, 0]).astype(np.int32)
            return cls(dataclasses.replace(past, values=values), pool.panel, zero, ends, pool.least)
        end = dataset.splits.train_end
        past = Past(past.values[:end], 0, None if past.known is None else past.known[:end])
        return cls(past, Panel.single(end), zero, np.array([end], np.int32), None)

    @property
    def channels(self) -> int:
        return self.past.values.shape[1]

    @functools.cached_property
    def _has_value(self) -> NDArray[np.bool_]:
        return np.asarray(~np.isnan(self.past.values).all(axis=1))

    def origins(self, lookback: int) -> Origins:
        """Of the windows whose first target has a value. The newest have only some targets."""
        usable = self._has_value & (self.spans.since >= (self.least or lookback))
        return np.flatnonzero(usable).astype(np.int32)

    def levels(self, steps: int) -> NDArray[np.float64]:
        """(time, channel): the mean size of the values among about so many rows around each."""
        spans, values = self.spans, self.past.values
        rows, begin = np.arange(len(values)), spans.starts[spans.codes]
        low = np.maximum(rows - steps // 2, begin)
        high = np.minimum(rows + steps // 2 + 1, begin + spans.lengths[spans.codes])
        total, count = (
            np.pad(np.nancumsum(own, axis=0, dtype=np.float64), ((1, 0), (0, 0)))
            for own in (np.abs(values), ~np.isnan(values))
        )
        return (total[high] - total[low]) / np.maximum(count[high] - count[low], 1)

    def having(self, values: NDArray[Any], known: NDArray[Any] | None = None) -> Self:
        return dataclasses.replace(self, past=Past(values, 0, known, self.past.tape))


def sample(rows: NDArray[Any], most: int) -> NDArray[Any]:
    """In order. A fixed stride could miss some phases of a cycle."""
    if len(rows) <= most:
        return rows
    return rows[np.sort(np.random.RandomState(0).permutation(len(rows))[:most])]
