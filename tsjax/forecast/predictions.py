"""A model's forecasts of the windows of a split, beside what it read and what came true."""

import dataclasses
import functools
from collections.abc import Iterator
from typing import Self

import numpy as np
import pandas as pd
import psutil
from numpy.typing import ArrayLike, NDArray

from tsjax.data import Split
from tsjax.data.anchors import own_times
from tsjax.data.past import Past
from tsjax.data.splits import SPLITS
from tsjax.data.windows import SomeOrigins, as_array
from tsjax.errors import UserError, unknown
from tsjax.forecast.ensemble import Channels, Ensemble, Windows
from tsjax.wording import counted

_MEMORY_SHARE = 0.5
_BYTES_A_ROW = 80


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Predictions:
    """Each array is computed when it is first read. A slice or a batch is `Predictions` too."""

    _ensemble: Ensemble
    _origins: SomeOrigins
    standardised: bool = True
    """If not, the arrays are float64 and in the data's units."""

    @classmethod
    def of(cls, ensemble: Ensemble, split: Split, standardised: bool) -> Self:
        if split not in SPLITS:
            raise unknown("split", split, SPLITS)
        origins = ensemble.trial.origins(ensemble.dataset, split, finished=True)
        return cls(ensemble, origins, standardised)

    @property
    def trials(self) -> list[str]:
        """The ids of the trials whose mean the forecast is."""
        return [member.trial.id for member in self._ensemble.members]

    @property
    def channels(self) -> list[str]:
        """Those of `forecast` and `target`."""
        return list(self._ensemble.outputs.names)

    @property
    def inputs(self) -> list[str]:
        """The channels of `history`."""
        return list(self._ensemble.inputs.names)

    @property
    def origins(self) -> NDArray[np.int32]:
        """The row of each window's first forecast step, counted from the data's first time."""
        return self._ensemble.stored.phases(self._rows)

    @property
    def series(self) -> NDArray[np.object_] | None:
        """The label of each window's series, if they are pooled."""
        panel = self._ensemble.dataset.series.panel
        return np.array(panel.labels, object)[panel.codes[self._rows]] if panel else None

    @property
    def features(self) -> list[str]:
        """The names of the features in `future`."""
        encoder = self._ensemble.dataset.encoder
        return encoder.meanings if encoder else []

    @functools.cached_property
    def future(self) -> Windows | None:
        """The features of `--future` over look-back and horizon, as a predictor takes them."""
        ensemble = self._ensemble
        self._require_room(len(self.features) * (ensemble.lookback + ensemble.horizon))
        return ensemble.stored.features(self._rows, ensemble.lookback, ensemble.trial.horizon)

    @property
    def _rows(self) -> NDArray[np.int32]:
        return np.array(as_array(self._origins))

    @functools.cached_property
    def forecast(self) -> Windows:
        ensemble = self._ensemble
        self._require_room(len(self.channels) * ensemble.horizon)
        none = np.empty((0, len(self.channels), ensemble.horizon), np.float32)
        parts = (
            np.asarray(ensemble(*given))[: len(at)] for at, given in ensemble.windows(self._origins)
        )
        return self._scaled(np.concatenate([none, *parts]), ensemble.outputs)

    @functools.cached_property
    def target(self) -> Windows:
        """NaN where the data has no value."""
        ensemble = self._ensemble
        self._require_room(len(self.channels) * ensemble.horizon)
        values = ensemble.dataset.actual[:, ensemble.outputs.places]
        if self.standardised:
            values = ensemble.outputs.scheme.scaled(values).astype(np.float32)
        return Past(values, tape=ensemble.stored.tape).targets(self._rows, ensemble.horizon)

    @functools.cached_property
    def history(self) -> Windows:
        """What the model reads, with gaps filled."""
        self._require_room(len(self.inputs) * self._ensemble.lookback)
        filled, _ = self._ensemble.stored.windows(self._rows, self._ensemble.lookback)
        return self._scaled(filled, self._ensemble.inputs)

    def batches(self, size: int | None = None) -> Iterator[Self]:
        """The windows in order, `size` at a time. By default, as many as one call forecasts."""
        if size is not None and not (isinstance(size, int | np.integer) and size > 0):
            raise UserError(f"A batch's size must be a whole number above 0, not {size!r}.")
        size = size or self._ensemble.trial.score_size(self._ensemble.dataset)
        return (self[start : start + size] for start in range(0, len(self), size))

    def to_frame(self) -> pd.DataFrame:
        """A row for each window, channel and step. Without a time column, `time` is the row."""
        horizon = self._ensemble.horizon
        self._require_room(len(self.channels) * horizon, _BYTES_A_ROW)
        window, channel, step = np.indices(self.forecast.shape, np.int32).reshape(3, -1)
        origins = self.origins[window]
        labels = {} if self.series is None else {"series": pd.Categorical(self.series)[window]}
        return pd.DataFrame(
            {
                **labels,
                "origin": origins,
                "time": self._times((origins + step).astype(np.int64), window),
                "step": step + 1,
                "channel": pd.Categorical.from_codes(channel, self.channels),
                "forecast": self.forecast.ravel(),
                "target": self.target.ravel(),
            }
        )

    def _times(self, rows: NDArray[np.int64], window: NDArray[np.int32]) -> ArrayLike:
        series = self._ensemble.dataset.series
        if series.clock is None:
            return series.form.counter.at(rows) if series.form.counter else rows
        if anchors := series.form.anchors:
            codes = series.spans.codes[self._rows][window]
            return own_times(series.clock, anchors, series.spans.labels, codes, rows)
        distinct, places = np.unique(rows, return_inverse=True)
        return series.clock.at(distinct)[places]

    def __len__(self) -> int:
        return len(self._origins)

    def __getitem__(self, windows: slice | int) -> Self:
        """Some of the windows. A number gives one, and keeps the windows' axis."""
        if isinstance(windows, slice):
            return dataclasses.replace(self, _origins=self._origins[windows])
        if not isinstance(windows, int | np.integer):
            raise UserError(
                "Give a number or a slice, or index an array such as .forecast[[1, 2]]."
            )
        origin = self._origins[windows]
        return dataclasses.replace(self, _origins=range(origin, origin + 1))

    def __repr__(self) -> str:
        sizes = {"window": len(self), "channel": len(self.channels), "step": self._ensemble.horizon}
        shape = ", ".join(counted(size, name) for name, size in sizes.items())
        scale = "standardised" if self.standardised else "in the data's units"
        return f"Predictions({shape}, {scale})"

    def _scaled(self, values: Windows, channels: Channels) -> Windows:
        if self.standardised:
            return values
        return channels.scheme.in_units(values, channels.scheme.panel.codes[self._rows])

    def _require_room(self, values_a_window: int, bytes_a_value: int | None = None) -> None:
        # An array is copied once as it is joined or scaled.
        needed = len(self) * values_a_window * (bytes_a_value or (8 if self.standardised else 20))
        if needed > _MEMORY_SHARE * psutil.virtual_memory().available:
            raise UserError(
                f"{counted(len(self), 'window')} at once would take about {needed / 1e9:.1f} GB, "
                "over half of the free memory. Loop over .batches(), or take a slice like [::24]."
            )
