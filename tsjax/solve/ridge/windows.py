"""One data set's training and validation windows, as the sums that its ridge trials share."""

import math
import threading
from collections.abc import Sequence
from typing import Literal, NamedTuple

import jax
import numpy as np

from tsjax.data import Splits
from tsjax.data.windows import Rows
from tsjax.layers.norm import EPSILON
from tsjax.solve.ridge import algebra, cycles, sums
from tsjax.solve.ridge.memo import remembered

Fitted = Literal["train", "val"]

STRETCHES = 256
"""A window's weight changes this often over the training rows at most, which keeps sums cheap."""
QUIET = 0.01
"""Added to a stretch's variance, so that a flat one does not outweigh all others."""
_CELLS_AT_ONCE = 2**22
# Enough that a trial on few channels finds its sums again, once it has chosen its weighting.
_KEPT_BLOCKS = 6


class Sizes(NamedTuple):
    """What a trial's sums depend on, beside the weighting."""

    lookback: int
    horizon: int
    columns: int
    """Of the map and the tables. Those beyond the horizon stay zero, and let it share programs."""
    periods: tuple[int, ...]
    """The longest first."""
    rows: tuple[int, ...]
    """Of each period's table. Periods that pad to the same rows share their programs."""


class Windows:
    """It is never given the test rows. Every method may be called from any thread."""

    def __init__(self, rows: Rows, splits: Splits, lookback: int, horizon: int) -> None:
        """`lookback` and `horizon` are the longest that will be asked for."""
        self.values = np.asarray(rows.values)[:, : splits.val_end].astype(np.float64)
        seen = rows.observed
        self._observed = None if seen is None else np.asarray(seen)[:, : splits.train_end]
        self.splits, self._lookback, self._horizon = splits, lookback, horizon
        self._lock = threading.RLock()
        self.weights = remembered(self._weights, None)
        self.spreads = remembered(self._spreads, 2)
        self.phases = remembered(self._phases, _KEPT_BLOCKS)
        self._whole = remembered(self._whole_gram, None)
        self._moments = remembered(self._shared_moments, 6)

    def origins(self, split: Fitted, sizes: Sizes) -> range:
        return self.splits.origins(split, sizes.lookback, sizes.horizon)

    def gaps(self, channel: int, sizes: Sizes) -> np.ndarray:
        """The rows that are targets of training windows, and have no value."""
        if self._observed is None:
            return np.zeros(0, int)
        return sizes.lookback + np.flatnonzero(~self._observed[channel, sizes.lookback :])

    def channel(self, channel: int, weighting: float, sizes: Sizes) -> tuple[np.ndarray, ...]:
        """Its values, and by origin its training windows' weights and standard deviations."""
        weights = _within(self.weights(weighting)[[channel]], [self.origins("train", sizes)])
        return self.values[channel], weights[0], self.spreads(sizes.lookback)[channel]

    def blocks(self, sizes: Sizes) -> list[range]:
        """The channels, as many at a time as keep their sums by phase small."""
        channels, rows = len(self.values), sum(sizes.rows)
        cells = rows * (sizes.lookback + sizes.columns + rows - sizes.rows[0])
        count = math.ceil(channels / max(1, _CELLS_AT_ONCE // cells))
        size = math.ceil(channels / count)
        return [range(start, min(start + size, channels)) for start in range(0, channels, size)]

    def moments(
        self, split: Fitted, weighting: float, sizes: Sizes, channel: int | None = None
    ) -> algebra.Moments:
        """Of all channels together, or of one."""
        if channel is None:
            with self._lock:
                return self._moments(split, weighting, sizes.lookback, sizes.horizon, sizes.columns)
        origins, alone = self.origins(split, sizes), slice(channel, channel + 1)
        weights = _within(self.weights(weighting)[alone], [origins])
        series = np.pad(self.values[alone], ((0, 0), (sizes.lookback, 0)))
        gram = sums.gram(series, weights, sizes.lookback + sizes.columns)
        return algebra.moments(gram, sizes.lookback, sizes.horizon)

    def _phases(self, split: Fitted, weighting: float, sizes: Sizes, block: range) -> cycles.Phases:
        origins, channels = self.origins(split, sizes), slice(block.start, block.stop)
        return cycles.phases(
            np.pad(self.values[channels], ((0, 0), (sizes.lookback, 0))),
            self.weights(weighting)[channels],
            self.spreads(sizes.lookback)[channels],
            np.array([origins.start, origins.stop]),
            np.array(sizes.periods),
            sizes.rows,
            sizes.lookback,
            sizes.horizon,
            sizes.columns,
        )

    def _weights(self, weighting: float) -> np.ndarray:
        """By origin: the spread of the rows before its stretch, to the power `-weighting`.

        It does not depend on the look-back, so that all look-backs can share their sums.
        """
        if not weighting:
            return np.broadcast_to(1.0, self.values.shape)
        stretch = math.ceil(self.splits.train_end / STRETCHES)
        variances = _trailing_variance(self.values, max(3 * stretch, 12))[:, ::stretch]
        weights = (variances + QUIET) ** (-weighting / 2)
        return np.repeat(weights, stretch, 1)[:, : self.values.shape[1]]

    def _spreads(self, lookback: int) -> np.ndarray:
        return np.sqrt(_trailing_variance(self.values, lookback) + EPSILON)

    def _gram(self, split: Fitted, weighting: float, origins: Sequence[range]) -> jax.Array:
        """Of the widest windows. They may reach beyond the split's rows, and find zeros there."""
        end = self.splits.train_end if split == "train" else self.splits.val_end
        series = np.pad(self.values[:, :end], ((0, 0), (self._lookback, 0)))
        weights = _within(self.weights(weighting)[:, :end], origins)
        return sums.gram(series, weights, self._lookback + self._horizon)

    def _whole_gram(self, weighting: float) -> np.ndarray:
        return np.asarray(self._gram("train", weighting, [range(self.splits.train_end)]))

    def _shared_moments(
        self, split: Fitted, weighting: float, lookback: int, horizon: int, columns: int
    ) -> algebra.Moments:
        """A trial's training windows are all of them but for a few at either end."""
        origins = self.splits.origins(split, lookback, horizon)
        if split == "train" and 2 * len(origins) > self.splits.train_end:
            ends = [range(origins.start), range(origins.stop, self.splits.train_end)]
            gram = self._whole(weighting) - np.asarray(self._gram(split, weighting, ends))
        else:
            gram = np.asarray(self._gram(split, weighting, [origins]))
        steps = slice(self._lookback - lookback, self._lookback + columns)
        return algebra.moments(gram[steps, steps], lookback, horizon)


def _within(weights: np.ndarray, spans: Sequence[range]) -> np.ndarray:
    kept = np.zeros(weights.shape)
    for span in spans:
        kept[:, span.start : span.stop] = weights[:, span.start : span.stop]
    return kept


def _trailing_variance(values: np.ndarray, steps: int) -> np.ndarray:
    """Of the `steps` rows before each row. Where there are fewer, it is the data's own: 1."""

    def means(values: np.ndarray) -> np.ndarray:
        totals = np.cumsum(np.pad(values[:, :-1], ((0, 0), (1, 0))), 1)
        return (totals[:, steps:] - totals[:, :-steps]) / steps

    variances = np.ones(values.shape)
    variances[:, steps:] = np.maximum(means(values**2) - means(values) ** 2, 0)
    return variances
