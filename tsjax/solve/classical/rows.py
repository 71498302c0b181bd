"""The training rows as the classical models are fitted on them."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from tsjax.data import Dataset
from tsjax.data.panel import Panel, Whole
from tsjax.data.past import Past
from tsjax.data.scheme import Scheme
from tsjax.data.windows import Origins


@dataclasses.dataclass(frozen=True, eq=False)
class TrainingRows:
    past: Past
    """It ends with the last training row, and no value outside the training rows is in it."""
    scheme: Scheme
    spans: Panel
    """The series of `past`."""
    zero: NDArray[np.float64]
    """Each channel's true zero."""
    follows_drift: bool = False
    """Whether the effects of known inputs may change with time."""

    @classmethod
    def of(cls, dataset: Dataset, channels: Sequence[int], follows_drift: bool = False) -> Self:
        scheme, past = dataset.scheme, dataset.past(channels)
        spans = scheme.panel.resized(np.append(scheme.panel.lengths[:-1], scheme.ends[-1, 0]))
        end = spans.lengths.sum()
        values = spans.before(past.values[:end], scheme.ends[:, 0])
        known = None if past.known is None else past.known[:end]
        zero = dataset.scaler.transform(0)[list(channels)]
        return cls(Past(values, 0, known, past.tape), scheme, spans, zero, follows_drift)

    @property
    def lengths(self) -> Whole:
        """Each series' number of training rows."""
        return self.scheme.ends[:, 0]

    @property
    def has_levels(self) -> bool:
        """Whether the series keep their levels, which an input's effect may then follow."""
        return self.scheme.stands_alone

    @property
    def channels(self) -> int:
        return self.past.values.shape[1]

    @functools.cached_property
    def _has_value(self) -> NDArray[np.bool_]:
        return np.asarray(~np.isnan(self.past.values).all(axis=1))

    def origins(self, lookback: int) -> Origins:
        """The windows whose first target has a value. The newest have only some targets."""
        usable = self._has_value & (self.spans.since >= (self.scheme.least or lookback))
        return np.flatnonzero(usable).astype(np.int32)

    def levels(self, steps: int) -> NDArray[np.float64]:
        """(time, channel): the mean size of the values among about so many rows around each."""
        spans, values = self.spans, self.past.values
        rows, begin = np.arange(len(values)), spans.starts[spans.codes]
        low = np.maximum(rows - steps // 2, begin)
        high = np.minimum(rows + steps // 2 + 1, begin + spans.lengths[spans.codes])
        total, count = (
            np.pad(np.nancumsum(terms, axis=0, dtype=np.float64), ((1, 0), (0, 0)))
            for terms in (np.abs(values), ~np.isnan(values))
        )
        return (total[high] - total[low]) / np.maximum(count[high] - count[low], 1)

    def having(self, values: NDArray[Any], known: NDArray[Any] | None = None) -> Self:
        return dataclasses.replace(self, past=Past(values, 0, known, self.past.tape))
