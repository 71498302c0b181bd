"""A series made ready for training: split, standardised and filled."""

import dataclasses
import functools
import hashlib
import json
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from tsjax.data.encoder import Encoder
from tsjax.data.joint import Joint, trainable, usual_splits
from tsjax.data.panel import Panel, Whole
from tsjax.data.past import Past, fill_forward
from tsjax.data.pool import Pool, noting_unscored, shared_lengths
from tsjax.data.scaler import Scaler
from tsjax.data.scheme import Scheme
from tsjax.data.series import Series
from tsjax.data.splits import Split, Splits
from tsjax.data.windows import Rows, SomeOrigins
from tsjax.errors import UserError
from tsjax.wording import listed

_JOINT_SAMPLE = 64
"""So many pooled series stand for all where periods and look-backs are searched."""


@dataclasses.dataclass(frozen=True, eq=False)
class Dataset:
    """`values` is (time, channel) with no NaN. `observed` is None when nothing was filled.

    Its `scheme` holds the splits and the scale of each series. For pooled series that is the
    `pool`, `splits` are those of a typical one, and `scaler` changes nothing.
    """

    series: Series
    values: NDArray[np.float32]
    observed: NDArray[np.bool_] | None
    scaler: Scaler
    splits: Splits
    fingerprint: str
    pool: Pool | None = None
    encoder: Encoder | None = None
    """Turns the series' inputs that are known in advance into features."""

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
        scaled = _scheme(series, scaler, splits, pool).scaled(series.values)
        values = np.ascontiguousarray(fill_forward(scaled, series.spans.starts), np.float32)
        observed = ~np.isnan(series.values)
        gaps = None if observed.all() else observed
        return cls(series, values, gaps, scaler, splits, fingerprint, pool, encoder)

    def to_json(self) -> dict[str, Any]:
        """What was fitted to the series."""
        parts = {"scaler": self.scaler, "pool": self.pool, "encoder": self.encoder}
        fitted = {name: part.to_json() for name, part in parts.items() if part}
        return fitted | {"splits": self.splits.to_json()}

    @classmethod
    def from_json(cls, stored: dict[str, Any], series: Series, fingerprint: str) -> Self:
        scaler, splits = Scaler.from_json(stored["scaler"]), Splits(**stored["splits"])
        pool = Pool.from_json(stored["pool"], series.panel) if series.panel else None
        encoder = Encoder.from_json(stored["encoder"]) if series.known else None
        return cls.of(series, scaler, splits, fingerprint, pool, encoder)

    @functools.cached_property
    def scheme(self) -> Scheme:
        return _scheme(self.series, self.scaler, self.splits, self.pool)

    def origins(self, split: Split, lookback: int, horizon: int) -> SomeOrigins:
        """The row of the first forecast step of every window of `split`."""
        return self.scheme.origins(split, horizon, lookback)

    def rows_in(self, split: Split) -> slice | NDArray[np.bool_]:
        """An index that picks the split's rows from `values`."""
        return self.scheme.index(split)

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
        """The given channels as the host reads them."""
        return Past(self.gappy[:, list(channels)], 0, self.known, self.scheme.tape)

    def rows(self, channels: Sequence[int], padding: int = 0) -> Rows:
        """The given channels as a program reads them, and then `padding` unobserved steps."""

        def arranged(array: NDArray[Any] | None, wanted: Any) -> Any:
            return None if array is None else np.pad(array.T[wanted], ((0, 0), (0, padding)))

        values, observed = (arranged(a, list(channels)) for a in (self.values, self.observed))
        return Rows(values, observed, arranged(self.known, slice(None)), self.scheme.tape)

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
        """The same data with every row a training row. Joint channels keep their scale."""
        name = hashlib.sha256(f"{self.fingerprint} whole".encode()).hexdigest()[:16]
        if self.pool:
            panel = self.pool.panel
            scaling = panel.before(self.series.values, shared_lengths(self.series))
            pool = self.pool.renewed(panel, scaling, panel.lengths)
            return self.of(self.series, self.scaler, pool.typical, name, pool, self.encoder)
        return dataclasses.replace(self, splits=Splits(*[len(self.values)] * 3), fingerprint=name)

    @functools.cached_property
    def untested(self) -> "Dataset":
        """The same data with the test rows in no split, so that nothing can be scored on them."""
        name = hashlib.sha256(f"{self.fingerprint} untested".encode()).hexdigest()[:16]
        splits = dataclasses.replace(self.splits, test_end=self.splits.val_end)
        pool = self.pool and dataclasses.replace(self.pool, ends=self.pool.ends[:, [0, 1, 1]])
        return dataclasses.replace(self, splits=splits, fingerprint=name, pool=pool)

    def require(self, lookback: int, horizon: int, trains: bool = True) -> None:
        """Raises a UserError unless every split that has rows has a window with something to score.

        A model that `trains` on no whole windows needs only its look-back of the training rows.
        """
        self.scheme.require(self.series, self.observed, lookback, horizon, trains)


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
        series, splits = noting_unscored(series, pool), pool.typical
        scaler = Scaler(np.zeros(len(series.channels)), np.ones(len(series.channels)))
    else:
        assert not isinstance(splits, np.ndarray)
        pool, splits = None, splits or usual_splits(series)
        series = trainable(series, splits.train_end, required=channels is not None)
        scaler = Scaler.fit(series.values[: splits.train_end])
    encoder = None
    if known := series.known:
        scheme = _scheme(series, scaler, splits, pool)
        untested = scheme.panel.since < scheme.ends[scheme.panel.codes, 1]
        encoder = Encoder.fit(known, known.on(series.spans, series.clock)[untested])
        if encoder.idle:
            note = f"Left out {listed(encoder.idle)} of --future: no change before the test rows."
            series = dataclasses.replace(series, notes=(*series.notes, note))
    return Dataset.of(series, scaler, splits, _fingerprint(series, splits, pool), pool, encoder)


def _scheme(series: Series, scaler: Scaler, splits: Splits, pool: Pool | None) -> Scheme:
    ends, shift, scale = np.array([splits.ends]), scaler.mean[None], scaler.std[None]
    return pool or Joint(series.spans, ends, 0, 0, shift, scale, splits.unscored)


def _fingerprint(series: Series, splits: Splits, pool: Pool | None) -> str:
    clock = series.clock.to_json() if series.clock else None
    digest = hashlib.sha256(
        json.dumps([series.channels, [*splits.to_json().values()], clock]).encode()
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
