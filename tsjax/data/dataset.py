"""A series made ready for training: split, standardised and filled."""

import dataclasses
import functools
import hashlib
import importlib
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from tsjax.data.almanac.almanac import Almanac
from tsjax.data.almanac.fitting import Evidence, fitted_again, regular_rows
from tsjax.data.encoder import Encoder
from tsjax.data.joint import Joint, trainable
from tsjax.data.panel import Panel, Whole
from tsjax.data.past import Past, fill_forward
from tsjax.data.pool import Pool, shared_lengths
from tsjax.data.scaler import Scaler
from tsjax.data.scheme import Scheme
from tsjax.data.screening import Screening, screen
from tsjax.data.series import Series
from tsjax.data.splits import Split, Splits
from tsjax.data.windows import Rows, SomeOrigins

_JOINT_SAMPLE = 64
"""So many pooled series stand for all where periods and look-backs are searched."""
_LARGEST_TARGET = 1e15
"""Sums of such squared errors still fit into float32."""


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
    screening: Screening | None = None
    """How `values` differ from the series'. None if those are taken as they are."""
    almanac: Almanac | None = None
    """The calendar's terms that help, with the effects that the training rows show."""
    order: Whole | None = None
    """Only for a `regular` one: the row of the series that each of its rows is from."""

    @classmethod
    def of(
        cls,
        series: Series,
        scaler: Scaler,
        splits: Splits,
        fingerprint: str,
        pool: Pool | None,
        encoder: Encoder | None,
        screening: Screening | None = None,
    ) -> Self:
        read = (screening or Screening()).applied(series)
        scaled = _scheme(series, scaler, splits, pool).scaled(read.values)
        values = np.ascontiguousarray(fill_forward(scaled, series.spans.starts), np.float32)
        observed = ~np.isnan(series.values)
        gaps = None if observed.all() else observed
        return cls(series, values, gaps, scaler, splits, fingerprint, pool, encoder, screening)

    def to_json(self) -> dict[str, Any]:
        """What was fitted to the series."""
        names = ("scaler", "splits", "pool", "encoder", "screening", "almanac")
        parts = {name: getattr(self, name) for name in names}
        return {name: part.to_json() for name, part in parts.items() if part is not None}

    @classmethod
    def from_json(cls, stored: dict[str, Any], series: Series, fingerprint: str) -> Self:
        scaler, splits = Scaler.from_json(stored["scaler"]), Splits(**stored["splits"])
        pool = Pool.from_json(stored["pool"], series.panel) if series.panel else None
        encoder = Encoder.from_json(stored["encoder"]) if series.known else None
        screening = Screening.from_json(stored["screening"]) if "screening" in stored else None
        dataset = cls.of(series, scaler, splits, fingerprint, pool, encoder, screening)
        if "almanac" in stored and series.clock and (clock := series.clock.wall_clock):
            return dataclasses.replace(dataset, almanac=Almanac.from_json(stored["almanac"], clock))
        return dataset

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
        features = self.encoder.features(self.series) if self.encoder else None
        return features if features is None or self.order is None else features[self.order]

    @functools.cached_property
    def screened(self) -> Series:
        """The series as models read it, in the user's units."""
        return (self.screening or Screening()).applied(self.series)

    @functools.cached_property
    def actual(self) -> NDArray[np.float64]:
        """What came true, in the user's units. Only a counter's restarts are taken out of it."""
        return (self.screening or Screening()).continued(self.series)

    @functools.cached_property
    def targets(self) -> NDArray[np.float32] | None:
        """What losses and scores compare forecasts with, or None if that is `gappy`.

        A value that is set aside is NaN before the test rows, so that it chooses nothing.
        """
        if not (self.screening and (self.screening.aside or self.screening.unsteady)):
            return None
        scaled = self.scheme.scaled(self.actual).clip(-_LARGEST_TARGET, _LARGEST_TARGET)
        left_out = self.screening.uncounted(self.series, self.scheme.ends[:, 1])
        return np.where(left_out, np.nan, scaled).astype(np.float32)

    def past(self, channels: Sequence[int]) -> Past:
        """The given channels as the host reads them."""
        return Past(self.gappy[:, list(channels)], 0, self.known, self.scheme.tape)

    def scored(self, channels: Sequence[int]) -> Past:
        """The `targets` of the given channels, as the host reads them."""
        targets = self.gappy if self.targets is None else self.targets
        return Past(targets[:, list(channels)], tape=self.scheme.tape)

    def rows(self, channels: Sequence[int], padding: int = 0) -> Rows:
        """The given channels as a program reads them, and then `padding` unobserved steps."""

        def arranged(array: NDArray[Any] | None, wanted: Any) -> Any:
            return None if array is None else np.pad(array.T[wanted], ((0, 0), (0, padding)))

        scored: list[Any] = []
        if (targets := self.targets) is not None:
            # A mask changes a loss's rounding, so an outlier in the test rows must not bring one.
            is_masked = (np.isnan(targets) != np.isnan(self.gappy)).any()
            filled = np.where(np.isnan(targets), self.values, targets)
            scored = [filled, ~np.isnan(targets) if is_masked else None]
        values, observed, *others = (
            arranged(array, list(channels)) for array in (self.values, self.observed, *scored)
        )
        return Rows(values, observed, arranged(self.known, slice(None)), self.scheme.tape, *others)

    def evidence(self, split: Split) -> Evidence:
        """For an almanac: the rows up to the end of this split."""
        values = self.scheme.panel.before(self.gappy, self.scheme.bounds(split)[1])
        columns = len(self.series.known.columns) if self.series.known else 0
        if not (columns and self.encoder and self.known is not None):
            return Evidence(self.series, values, values[:, :0])
        return Evidence(self.series, values, self.known[:, self.encoder.sources < columns])

    def regular(self, terms: tuple[str, ...]) -> "Dataset":
        """As a model with these terms of the almanac sees it. It is for solvers, not for scores."""
        if not (terms and self.almanac):
            return self
        if terms not in self._regular:
            almanac = self.almanac.only(terms, range(self.values.shape[1]))
            values, order = regular_rows(almanac, self.gappy, self.scheme)
            filled = fill_forward(values, self.scheme.panel.starts).astype(np.float32)
            seen = ~np.isnan(values)
            plain = dataclasses.replace(self, screening=None, almanac=None, order=order)
            self._regular[terms] = dataclasses.replace(
                plain, values=filled, observed=None if seen.all() else seen
            )
        return self._regular[terms]

    @functools.cached_property
    def _regular(self) -> dict[tuple[str, ...], "Dataset"]:
        return {}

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
        values = np.hstack(np.split(pool.panel.moved(self.screened.values, frame), len(some)))
        names = tuple(map(str, range(values.shape[1])))
        sample = Series(self.series.name, values, names, self.series.clock)
        sample = trainable(sample, train, required=False)
        scaler, splits = Scaler.fit(sample.values[:train]), Splits(train, end, end)
        return self.of(sample, scaler, splits, f"{self.fingerprint} joint", None, None)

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
        series, panel, screening = self.series, self.series.spans, self.screening
        if screening is not None:
            screening = screen(series, panel.lengths, lambda: self.known)
        splits, pool = Splits(*[len(self.values)] * 3), None
        if self.pool:
            values = (screening or Screening()).applied(series).values
            scaling = panel.before(values, shared_lengths(series))
            pool = self.pool.renewed(panel, scaling, panel.lengths)
            splits = pool.typical
        whole = self.of(series, self.scaler, splits, name, pool, self.encoder, screening)
        almanac = self.almanac and fitted_again(self.almanac, whole.evidence("train"))
        return dataclasses.replace(whole, almanac=almanac)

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


def _scheme(series: Series, scaler: Scaler, splits: Splits, pool: Pool | None) -> Scheme:
    ends, shift, scale = np.array([splits.ends]), scaler.mean[None], scaler.std[None]
    return pool or Joint(series.spans, ends, 0, 0, shift, scale, splits.unscored)


def __getattr__(name: str) -> Any:
    """A release offered `prepare` from this module, which its present one imports."""
    if name != "prepare":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return importlib.import_module("tsjax.data.preparation").prepare
