"""A series made ready for training: split, standardised and filled."""

import bisect
import dataclasses
import functools
import hashlib
import json
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tsjax.data.benchmarks import BENCHMARKS
from tsjax.data.scaler import Scaler
from tsjax.data.series import Series
from tsjax.data.splits import SPLITS, Split, Splits
from tsjax.errors import UserError
from tsjax.wording import listed


@dataclasses.dataclass(frozen=True, eq=False)
class Dataset:
    """`values` is (time, channel) with no NaN. `observed` is None when nothing was filled."""

    series: Series
    values: NDArray[np.float32]
    observed: NDArray[np.bool_] | None
    scaler: Scaler
    splits: Splits
    fingerprint: str

    def origins(self, split: Split, lookback: int, horizon: int) -> range:
        """The row of the first forecast step of every window of `split`."""
        return self.splits.origins(split, lookback, horizon)

    @property
    def gappy(self) -> NDArray[np.float32]:
        """`values` with NaN where they were filled."""
        return (
            self.values if self.observed is None else np.where(self.observed, self.values, np.nan)
        )

    @functools.cached_property
    def whole(self) -> "Dataset":
        """With every row a training row, and on the same scale."""
        name = hashlib.sha256(f"{self.fingerprint} whole".encode()).hexdigest()[:16]
        return dataclasses.replace(self, splits=Splits(*[len(self.values)] * 3), fingerprint=name)

    def require(self, lookback: int, horizon: int, trains: bool = True) -> None:
        """Raises a UserError unless every split that has rows has a window with something to score.

        A model that `trains` on no whole windows needs only its look-back of the training rows.
        """
        splits = [s for s in SPLITS if self.splits.has(s) and (trains or s != "train")]
        fits = all(self.origins(split, lookback, horizon) for split in splits)
        if not fits or lookback > self.splits.train_end:
            raise UserError(self._too_short(lookback, horizon, trains))
        if self.observed is None:
            return
        for split in splits:
            origins = self.origins(split, lookback, horizon)
            first, end = origins[0], origins[-1] + horizon
            if not self.observed[first:end].any():
                raise UserError(
                    f"{self.series.name} has no observed value among its {split} targets (rows "
                    f"{first:,} to {end - 1:,}). Cut the data to a stretch without so long a gap."
                )

    def _too_short(self, lookback: int, horizon: int, trains: bool) -> str:
        train = self.splits.train_end
        val, test = self.splits.val_end - train, self.splits.test_end - self.splits.val_end
        is_usual = self.splits == usual_splits(self.series)
        message = (
            f"Look-back {lookback} with horizon {horizon} needs {lookback + trains * horizon:,} "
            f"training rows and {horizon:,} rows {'each ' if test else ''}for validation"
            f"{' and test' if test else ''}"
        )
        if self.series.benchmark is None and is_usual and trains:
            message += f", {_rows_needed(lookback, horizon):,} rows in all"
        message += (
            f". {self.series.name} has {self.splits.test_end:,} rows, split {train:,} / {val:,} / "
            f"{test:,}. "
        )
        longest = min(train - lookback if trains else horizon, val or horizon, test or horizon)
        if longest < 1 or lookback > train:
            return message + "Use a shorter --lookback or more data."
        other = "" if is_usual else ", or another --split"
        return message + f"At this --lookback, use a --horizon of at most {longest}{other}."


def usual_splits(series: Series) -> Splits:
    rows = len(series.values)
    return BENCHMARKS[series.benchmark].splits(rows) if series.benchmark else Splits.for_rows(rows)


def prepare(
    series: Series, channels: Sequence[str] | None = None, splits: Splits | None = None
) -> Dataset:
    """Splits, standardises and fills `series`, or the given channels of it.

    A channel with no value in the training rows can be neither scaled nor learnt. It is left out
    with a note, or refused if it was asked for by name.
    """
    if channels is not None:
        series = series.select(channels)
    splits = splits or usual_splits(series)
    series = _trainable(series, splits.train_end, required=channels is not None)
    scaler = Scaler.fit(series.values[: splits.train_end])
    observed = ~np.isnan(series.values)
    return Dataset(
        series=series,
        values=np.ascontiguousarray(fill_forward(scaler.transform(series.values)), np.float32),
        observed=None if observed.all() else observed,
        scaler=scaler,
        splits=splits,
        fingerprint=_fingerprint(series, splits),
    )


def fill_forward(values: NDArray[np.floating]) -> NDArray[np.floating]:
    """Replaces each NaN of standardised (time, channel) values by the last value before it.

    Before a channel's first observation there is none, and the fill is 0: the training mean.
    """
    missing = np.isnan(values)
    if not missing.any():
        return values
    latest = np.where(missing, 0, np.arange(len(values))[:, None])
    filled = np.take_along_axis(values, np.maximum.accumulate(latest, axis=0), axis=0)
    filled[np.isnan(filled)] = 0
    return filled


def cut(values: NDArray[Any], starts: NDArray[np.int32], steps: int) -> NDArray[Any]:
    """From (time, channel) to (window, channel, step), with NaN beyond either end."""
    rows = starts[:, None] + np.arange(steps)
    inside = (rows >= 0) & (rows < len(values))
    windows = np.where(inside[..., None], values.take(rows, axis=0, mode="clip"), np.nan)
    return np.ascontiguousarray(windows.swapaxes(1, 2))


def _trainable(series: Series, train_end: int, required: bool) -> Series:
    unseen = np.isnan(series.values[:train_end]).all(axis=0)
    if not unseen.any():
        return series
    names = np.array(series.channels, dtype=object)
    problem = f"no value in the {train_end:,} training rows: {listed(names[unseen])}"
    if required or unseen.all():
        raise UserError(f"{series.name} has {problem}. Give data that starts where they do.")
    kept = series.select(list(names[~unseen]))
    return dataclasses.replace(kept, notes=(*kept.notes, f"Left out channels with {problem}."))


def _rows_needed(lookback: int, horizon: int) -> int:
    def enough(rows: int) -> bool:
        # Rounding makes the validation share waver by a row, so look a full cycle of it ahead.
        return all(Splits.for_rows(rows + more).hold(lookback, horizon) for more in range(10))

    return bisect.bisect_left(range(12 * (lookback + horizon) + 12), True, key=enough)


def _fingerprint(series: Series, splits: Splits) -> str:
    clock = series.clock.to_json() if series.clock else None
    digest = hashlib.sha256(
        json.dumps([series.channels, dataclasses.astuple(splits), clock]).encode()
    )
    # NaN and zero each have several bit patterns, which must not tell equal data apart.
    canonical = np.where(np.isnan(series.values), np.nan, series.values + 0.0)
    digest.update(np.ascontiguousarray(canonical, dtype="<f8").data)
    return digest.hexdigest()[:16]
