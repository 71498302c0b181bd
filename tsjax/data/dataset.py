"""A series made ready for training: split, standardised and filled."""

import bisect
import dataclasses
import functools
import hashlib
import json
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from tsjax.data.benchmarks import BENCHMARKS
from tsjax.data.encoder import Encoder
from tsjax.data.panel import Panel, Whole
from tsjax.data.past import Past, SomeOrigins, fill_forward
from tsjax.data.pool import Pool
from tsjax.data.scaler import Scaler
from tsjax.data.series import Series
from tsjax.data.splits import SPLITS, Split, Splits
from tsjax.errors import UserError
from tsjax.wording import listed

_JOINT_SAMPLE = 64


@dataclasses.dataclass(frozen=True, eq=False)
class Dataset:
    """`values` is (time, channel) with no NaN. `observed` is None when nothing was filled.

    Pooled series have a `pool`, which holds each one's splits and scale. `splits` are then those
    of a typical series, and `scaler` changes nothing.
    """

    series: Series
    values: NDArray[np.float32]
    observed: NDArray[np.bool_] | None
    scaler: Scaler
    splits: Splits
    fingerprint: str
    pool: Pool | None = None
    encoder: Encoder | None = None
    """Of the series' inputs that are known in advance."""

    @classmethod
    def of(
        cls,
        series: Series,
        scaler: Scaler,
        splits: Splits,
        fingerprint: str,
        pool: Pool | None,
        encoder: Encoder | None,
    ) -> Self:
        scaled = pool.scaled(series.values) if pool else scaler.transform(series.values)
        values = np.ascontiguousarray(fill_forward(scaled, series.spans.starts), np.float32)
        observed = ~np.isnan(series.values)
        gaps = None if observed.all() else observed
        return cls(series, values, gaps, scaler, splits, fingerprint, pool, encoder)

    def to_json(self) -> dict[str, Any]:
        """What was fitted to the series."""
        parts = {"scaler": self.scaler, "pool": self.pool, "encoder": self.encoder}
        fitted = {name: part.to_json() for name, part in parts.items() if part}
        return fitted | {"splits": vars(self.splits)}

    @classmethod
    def from_json(cls, stored: dict[str, Any], series: Series, fingerprint: str) -> Self:
        scaler, splits = Scaler.from_json(stored["scaler"]), Splits(**stored["splits"])
        pool = Pool.from_json(stored["pool"], series.panel) if series.panel else None
        encoder = Encoder.from_json(stored["encoder"]) if series.known else None
        return cls.of(series, scaler, splits, fingerprint, pool, encoder)

    def origins(self, split: Split, lookback: int, horizon: int) -> SomeOrigins:
        """The row of the first forecast step of every window of `split`."""
        if self.pool:
            return self.pool.origins(split, horizon)
        return self.splits.origins(split, lookback, horizon)

    def rows_in(self, split: Split) -> slice | NDArray[np.bool_]:
        if self.pool:
            return self.pool.rows_in(split)
        rows = self.splits.origins(split, 0, 1)
        return slice(rows.start, rows.stop)

    @property
    def is_plain(self) -> bool:
        """Whether its channels are joint, and have no inputs that are known in advance."""
        return not (self.pool or self.encoder)

    @functools.cached_property
    def known(self) -> NDArray[np.float32] | None:
        """The (time, feature) of the inputs that are known in advance, with no NaN."""
        if not (self.encoder and self.series.known):
            return None
        spans = self.series.spans
        coded = self.encoder.coded(self.series.known, spans, self.series.clock)
        return self.encoder(fill_forward(coded, spans.starts, np.nan))

    def past(self, channels: Sequence[int]) -> Past:
        tape = self.pool.tape if self.pool else None
        return Past(self.gappy[:, list(channels)], 0, self.known, tape)

    @functools.cached_property
    def joint(self) -> "Dataset":
        """Itself, or a sample of pooled series side by side, for the search for cycles.

        They have the typical series' training and validation rows, and each its own phase.
        """
        if not self.pool:
            return self
        pool, (train, end) = self.pool, (self.splits.train_end, self.splits.val_end)
        fits = np.flatnonzero(
            (pool.ends[:, 0] >= train) & (np.diff(pool.ends)[:, 0] >= end - train)
        )
        chosen = fits[np.unique(np.linspace(0, len(fits) - 1, _JOINT_SAMPLE).astype(int))]
        some = pool.panel.only(chosen)
        frame = Panel(
            some.labels, np.full(len(some), end), some.firsts + pool.ends[chosen, 0] - train
        )
        values = np.hstack(np.split(pool.panel.moved(self.series.values, frame), len(some)))
        names = tuple(map(str, range(values.shape[1])))
        sample = Series(self.series.name, values, names, self.series.clock)
        return prepare(sample, splits=Splits(train, end, end))

    @property
    def gappy(self) -> NDArray[np.float32]:
        """`values` with NaN where they were filled."""
        return (
            self.values if self.observed is None else np.where(self.observed, self.values, np.nan)
        )

    @functools.cached_property
    def whole(self) -> "Dataset":
        """With every row a training row. Joint channels keep their scale."""
        name = hashlib.sha256(f"{self.fingerprint} whole".encode()).hexdigest()[:16]
        if self.pool:
            pool = self.pool.whole(self.series)
            return self.of(self.series, self.scaler, pool.typical, name, pool, self.encoder)
        return dataclasses.replace(self, splits=Splits(*[len(self.values)] * 3), fingerprint=name)

    def require(self, lookback: int, horizon: int, trains: bool = True) -> None:
        """Raises a UserError unless every split that has rows has a window with something to score.

        A model that `trains` on no whole windows needs only its look-back of the training rows.
        """
        if self.pool:
            if trains and not (self.splits.has("val") and len(self.pool.origins("train", 1))):
                raise UserError(
                    f"The series of {self.series.name} are too short to train and validate this "
                    f"model on, or never change. The longest has {self.pool.panel.lengths.max():,} "
                    "rows. Leave out --model to get a simple one."
                )
            return
        splits = [s for s in SPLITS if self.splits.has(s) and (trains or s != "train")]
        fits = all(self.splits.origins(split, lookback, horizon) for split in splits)
        if not fits or lookback > self.splits.train_end:
            raise UserError(self._too_short(lookback, horizon, trains))
        if self.observed is None:
            return
        for split in splits:
            origins = self.origins(split, lookback, horizon)
            first, end = origins[0], origins[-1] + horizon
            if not self.observed[first:end].any():
                raise UserError(
                    f"{self.series.name} has no observed value among its {split} targets, from "
                    f"{self.series.label(first)} to {self.series.label(end - 1)}. Cut the data to "
                    "a stretch without so long a gap."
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
    series: Series, channels: Sequence[str] | None = None, splits: Splits | Whole | None = None
) -> Dataset:
    """Splits, standardises and fills `series`, or the given channels of it.

    A channel with no value in the training rows can be neither scaled nor learnt. It is left out
    with a note, or refused if it was asked for by name. Pooled series take a row of `splits` each.
    """
    if channels is not None:
        series = series.select(channels)
    if series.panel:
        if isinstance(splits, Splits):
            raise UserError("Pooled series are split one by one, so they take no single Splits.")
        pool = Pool.fit(series, splits)
        series, splits = _noting_unscored(series, pool), pool.typical
        scaler = Scaler(np.zeros(len(series.channels)), np.ones(len(series.channels)))
    else:
        assert not isinstance(splits, np.ndarray)
        pool, splits = None, splits or usual_splits(series)
        series = _trainable(series, splits.train_end, required=channels is not None)
        scaler = Scaler.fit(series.values[: splits.train_end])
    encoder = None
    if known := series.known:
        untested = pool.rows_in("train") | pool.rows_in("val") if pool else slice(splits.val_end)
        encoder = Encoder.fit(known, known.on(series.spans, series.clock)[untested])
        if encoder.idle:
            note = f"Left out {listed(encoder.idle)} of --future: no change before the test rows."
            series = dataclasses.replace(series, notes=(*series.notes, note))
    return Dataset.of(series, scaler, splits, _fingerprint(series, splits, pool), pool, encoder)


def _noting_unscored(series: Series, pool: Pool) -> Series:
    if pool.is_scored.all() or not pool.is_scored.any():
        return series
    names = pool.panel.only(~pool.is_scored).labels
    note = (
        "Forecast but not scored, for too few rows in their splits or no change in training: "
        f"{len(names):,} series, {listed(names)}."
    )
    return dataclasses.replace(series, notes=(*series.notes, note))


def _trainable(series: Series, train_end: int, required: bool) -> Series:
    unseen = np.isnan(series.values[:train_end]).all(axis=0)
    if not unseen.any():
        return series
    names = np.array(series.channels, dtype=object)
    end = series.label(train_end - 1)
    problem = f"no value in the training rows, which end at {end}: {listed(names[unseen])}"
    if required or unseen.all():
        raise UserError(f"{series.name} has {problem}. Give data that starts where they do.")
    kept = series.select(list(names[~unseen]))
    notes, left_out = f"Left out channels with {problem}.", (*kept.left_out, *names[unseen])
    return dataclasses.replace(kept, notes=(*kept.notes, notes), left_out=left_out)


def _rows_needed(lookback: int, horizon: int) -> int:
    def enough(rows: int) -> bool:
        # Rounding makes the validation share waver by a row, so look a full cycle of it ahead.
        return all(Splits.for_rows(rows + more).hold(lookback, horizon) for more in range(10))

    return bisect.bisect_left(range(12 * (lookback + horizon) + 12), True, key=enough)


def _fingerprint(series: Series, splits: Splits, pool: Pool | None) -> str:
    clock = series.clock.to_json() if series.clock else None
    digest = hashlib.sha256(
        json.dumps([series.channels, dataclasses.astuple(splits), clock]).encode()
    )
    arrays = [series.values]
    if pool:
        digest.update(json.dumps([pool.panel.to_json(), pool.ends.tolist()]).encode())
        digest.update("".join(series.form.anchors.values()).encode())
    if series.known:
        digest.update(json.dumps(series.known.to_json()).encode())
        arrays.append(series.known.values)
    for array in arrays:
        # NaN and zero each have several bit patterns, which must not tell equal data apart.
        canonical = np.where(np.isnan(array), np.nan, array + 0.0)
        digest.update(np.ascontiguousarray(canonical, dtype="<f8").tobytes())
    return digest.hexdigest()[:16]
