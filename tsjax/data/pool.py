"""Pooled series made ready for training: each split along its own time, and on its own scale."""

import dataclasses
import functools
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from tsjax.data.panel import Panel, Whole
from tsjax.data.scheme import Scheme, Values
from tsjax.data.series import Series
from tsjax.data.splits import VALIDATION_FLOOR, Split
from tsjax.data.usual import usual_seasons
from tsjax.data.windows import Origins, Tape
from tsjax.errors import UserError
from tsjax.wording import listed

# A level this many changes away from zero is brought nearer, or float32 would lose the variation.
_FARTHEST_LEVEL, _NEARER_LEVEL = 1000.0, 100.0
_CONSTANT_SCALE = 0.1
"""The scale of a series that never changes, as a share of its level."""
_NO_CHANGE = 1e-12
"""A change below this share of the level is rounding."""


class Pool(Scheme):
    """A window may be shorter than its look-back and its horizon, and is then filled up."""

    metric = "mae"  # On the scale of a series' seasonal change, that is the MASE.
    stands_alone = True
    most_horizons = 9.0  # The series share their times and their luck.

    @classmethod
    def fit(cls, series: Series, ends: Whole | None = None) -> Self:
        """A series whose training rows are too few, or never change, is given no other split."""
        panel = series.spans
        ends = usual_ends(shared_lengths(series)) if ends is None else ends
        typical = int(np.median(ends[ends[:, 0] > 0, 0]))
        season = next((s for s in usual_seasons(series)[:1] if 2 * s <= typical), 1)
        # Two seasons and at least 8 rows, unless that is over half of the median series.
        least = max(2, min(max(2 * season, 8), typical // 2))
        training = panel.before(series.values, ends[:, 0])
        is_scored = (ends[:, 0] >= least) & changing(training, panel).any(axis=1)
        ends = np.where(is_scored[:, None], ends, ends[:, :1])
        shift, scale = scales(training, panel, season)
        # Zeros give no scale, and an error in the data's own units could outweigh all others.
        for column, has_size in zip(scale.T, (_means(np.abs(training), panel) > 0).T, strict=True):
            column[~has_size] = np.median(column[has_size]) if has_size.any() else 1.0
        return cls(panel, ends, season, least, shift, scale)

    def least_targets(self, horizon: int) -> int:
        return 1

    def scaling(self, values: Any, panel: Any) -> tuple[Any, Any]:
        return scales(values, panel, self.season)

    def origins(self, split: Split, horizon: int, lookback: int = 0) -> Origins:
        """No look-back changes them, so all trials are scored on the same windows."""
        key = split, horizon * (split != "train")
        if key not in self._origins:
            self._origins[key] = self._find_origins(split, horizon).astype(np.int32)
        return self._origins[key]

    @functools.cached_property
    def _origins(self) -> dict[tuple[Split, int], Origins]:
        return {}

    def _find_origins(self, split: Split, horizon: int) -> Whole:
        if split == "train":  # The newest windows have only some of their targets.
            return np.flatnonzero(self.rows_in(split) & (self.panel.since >= self.least))
        begin, end = self.bounds(split)
        # A split that is shorter than the horizon has one window, with the targets that it holds.
        return self.spaced(begin, np.where(end > begin, np.maximum(end - horizon, begin), -1), 1)

    @functools.cached_property
    def tape(self) -> Tape:
        panel = self.panel
        left = np.column_stack([self.ends, panel.lengths])[panel.codes] - panel.since[:, None]
        left = np.where(left > 0, left, left[:, -1:]).min(axis=1)
        arrays = (array.astype(np.int32) for array in (panel.since, left, panel.clock_rows))
        return Tape._make([*arrays, np.int32(self.season)])

    def require(
        self,
        series: Series,
        observed: NDArray[np.bool_] | None,
        lookback: int,
        horizon: int,
        trains: bool,
    ) -> None:
        if trains and not (self.typical.has("val") and len(self.origins("train", 1))):
            raise UserError(
                f"The series of {series.name} are too short to train and validate this "
                f"model on, or never change. The longest has {self.panel.lengths.max():,} "
                "rows. Leave out --model to get a simple one."
            )

    def to_json(self) -> dict[str, Any]:
        """It leaves out the panel, which is stored with the series."""
        arrays = {name: getattr(self, name).tolist() for name in ("ends", "shift", "scale")}
        return {"season": self.season, "least": self.least, **arrays}

    @classmethod
    def from_json(cls, stored: dict[str, Any], panel: Panel) -> Self:
        ends = np.array(stored["ends"], np.int64).reshape(len(panel), 3)
        shift, scale = (np.array(stored[name], np.float64) for name in ("shift", "scale"))
        return cls(panel, ends, stored["season"], stored["least"], shift, scale)


def noting_unscored(series: Series, pool: Pool) -> Series:
    """The series with a note that names those of the pool that cannot be scored."""
    if pool.is_scored.all() or not pool.is_scored.any():
        return series
    names = pool.panel.only(~pool.is_scored).labels
    note = (
        "Forecast but not scored, for too few rows in their splits or no change in training: "
        f"{len(names):,} series, {listed(names)}."
    )
    return dataclasses.replace(series, notes=(*series.notes, note))


def shared_lengths(series: Series) -> Whole:
    """Each series' rows up to where its first channel ends, since any may be the target.

    A channel that ends in the first half was given up, and does not count.
    """
    panel = series.spans
    ends = np.array([panel.filled(one[:, None]).ends for one in series.values.T]) - panel.firsts
    counts = (2 * ends > panel.lengths) & (panel.sums(~np.isnan(series.values)).T > 0)
    return np.where(counts, ends, panel.lengths).min(axis=0)


def usual_ends(lengths: Whole) -> Whole:
    """Validation and test each get a fifth of a short series, and a tenth of a long one."""
    held = np.minimum(lengths // 5, np.maximum(VALIDATION_FLOOR, lengths // 10))
    return np.column_stack([lengths - 2 * held, lengths - held, lengths])


def scales(values: Any, panel: Any, season: int) -> tuple[Any, Any]:
    """Each series' shift, which is mostly 0, and its scale: the mean change over a season.

    An error on that scale is a MASE. Where it is 0 or unknown, the change over one step stands in.
    JAX can trace this, given a `panel` with `since` and `sums`.
    """
    xp = values.__array_namespace__()
    level, size = _means(values, panel), _means(abs(values), panel)
    scale = xp.where(size > 0, _CONSTANT_SCALE * size, 1.0)
    for lag in (1, season):
        change = changes_over(values, panel, lag, least=lag / 2)
        scale = xp.where(change > _NO_CHANGE * size, change, scale)
    is_far = abs(level) > _FARTHEST_LEVEL * scale
    return xp.where(is_far, level - _NEARER_LEVEL * scale, 0.0), scale


def changing(values: Values, panel: Panel) -> NDArray[np.bool_]:
    """(series, channel): whether there is a change to measure errors by."""
    return changes_over(values, panel, 1, least=1) > 0


def changes_over(values: Any, panel: Any, lag: int, least: float) -> Any:
    """Each series' mean absolute change over `lag` rows. NaN if it has under `least` of them."""
    xp = values.__array_namespace__()
    changes = abs(values - xp.roll(values, lag, axis=0))
    return _means(xp.where(panel.since[:, None] < lag, np.nan, changes), panel, least)


def _means(values: Any, panel: Any, least: float = 1) -> Any:
    xp = values.__array_namespace__()
    counts = panel.sums(~xp.isnan(values))
    return panel.sums(xp.nan_to_num(values)) / xp.where(counts >= least, counts, np.nan)
