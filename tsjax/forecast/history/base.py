"""The rows that a forecast is made from, as a panel on the training data's clock."""

import abc
import dataclasses
import functools
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tsjax.data import Clock, Series
from tsjax.data.anchors import own_times
from tsjax.data.known import Known
from tsjax.data.panel import Panel, Whole
from tsjax.data.past import Past
from tsjax.data.scheme import Scheme, Values
from tsjax.data.screening import Screening, screen
from tsjax.data.windows import Origins
from tsjax.forecast.ensemble import Ensemble
from tsjax.forecast.floor import Floor, first_negatives, floors, negative_in_run
from tsjax.forecast.history import inputs
from tsjax.forecast.history.timing import times_on
from tsjax.forecast.notes import note, taking_notes
from tsjax.wording import counted

STEP = "step"
"""The first column's name when there is no time column."""


class Scaled(NamedTuple):
    past: Past
    """Each series is followed by a horizon of empty rows."""
    scheme: Scheme
    """It turns the outputs of `past` back into the data's units."""
    starts: Origins
    """The number of each series' first row in `past`."""


@dataclasses.dataclass(frozen=True, eq=False)
class History(abc.ABC):
    """A subclass places new rows beside the run's, and has the remarks that suit its scheme."""

    ensemble: Ensemble
    series: Series
    """The model's input channels on the model's grid, in the user's units."""
    offset: int = 0
    """The steps from the first training row to the row that `series` counts from."""
    is_placed: bool = True
    """False if nothing says where the rows lie. They are then taken to follow the run's."""
    screens: bool = False
    """Whether the models read it `screened`."""

    @classmethod
    @abc.abstractmethod
    def of(
        cls, ensemble: Ensemble, series: Series | None, origin: int | None, zone_named: bool
    ) -> Self:
        """The history of new rows, or else of the run's own. `origin` is the user's `--origin`."""

    @abc.abstractmethod
    def vetted(self, forecast: Values) -> Values:
        """Checks the (series, channel, step) that follow these rows, and notes what they lacked."""

    @abc.abstractmethod
    def without_origins(self) -> str:
        """Why a backtest finds nothing to replay."""

    @abc.abstractmethod
    def seasonal_changes(self, rows: Whole, scheme: Scheme) -> tuple[int, Values]:
        """The season of a backtest's MASE, and each output's change over it in its first `rows`."""

    def note_origins(self, origins: Origins, asked: int) -> None:  # noqa: B027
        """Remarks on a backtest's origins, of which the user has `asked` for so many."""

    def note_scores(self, scores: pd.DataFrame) -> None:  # noqa: B027
        """Closes a backtest's notes."""

    @functools.cached_property
    def panel(self) -> Panel:
        """Its rows count from the first training row."""
        return self.series.spans.later(self.offset)

    @property
    def _known(self) -> Known | None:
        """The inputs that are known in advance. Their rows count as those of `panel` do."""
        return self.series.known and self.series.known.later(self.offset)

    @property
    def origin(self) -> int | None:
        """The steps from the first training row to the end of the first series, if known."""
        return int(self.panel.ends[0]) if self.is_placed else None

    @property
    def outputs(self) -> Values:
        """The (row, channel) values of the channels that are forecast."""
        return self.series.values[:, self.ensemble.scored]

    @functools.cached_property
    def names(self) -> list[str]:
        """The name of each of those channels in each series."""
        return self.series.output_names(self.ensemble.outputs.names)

    def observed(self, name: str) -> tuple[Whole, Values]:
        """An output's series, and its values."""
        code, channel = divmod(self.names.index(name), len(self.ensemble.scored))
        values = self.series.values[:, self.ensemble.scored[channel]]
        return np.array([code]), values[self.panel.codes == code]

    def set_aside(self, name: str) -> NDArray[np.bool_]:
        """For each of an output's `observed` values: whether the models read an estimate."""
        code, channel = divmod(self.names.index(name), len(self.ensemble.scored))
        return self._aside[self.panel.codes == code, channel]

    @functools.cached_property
    def _aside(self) -> NDArray[np.bool_]:
        with taking_notes():  # The forecast has said them.
            read, raised = self.screened(self.panel.lengths)
        return ~np.isclose(read.outputs, self.outputs + raised, equal_nan=True)

    @property
    def clock(self) -> Clock | None:
        """A short file cannot tell business days from days, so the training data's goes first."""
        return self.ensemble.dataset.series.clock or self.series.clock

    def times_at(self, steps: Whole, codes: Whole) -> pd.Index:
        """The times of rows that count from the end of their series. Without times, 0 is step 1."""
        series, codes = self.series, np.broadcast_to(codes, steps.shape)
        ends = series.spans.ends[codes]
        if series.form.counter:
            return series.form.counter.at(ends + steps)
        if not ((given := series.clock) and self.clock):
            return pd.Index(steps + 1, name=STEP)
        rows = ends + steps + (self.offset if self.ensemble.dataset.series.clock else 0)
        at = functools.partial(times_on, given)
        return own_times(self.clock, series.form.anchors, self.panel.labels, codes, rows, at)

    def times(self, first: int, count: int) -> pd.Index:
        """`times_at` so many successive steps, for one series after the other."""
        codes, steps = np.indices((len(self.panel), count)).reshape(2, -1)
        return self.times_at(first + steps, codes)

    def row_labels(self, rows: Whole, codes: Whole) -> pd.Index:
        """The times of rows that count from the start of their series, or their numbers from 1."""
        if not self.series.has_times:
            return pd.Index(rows + 1, name="row")
        return self.times_at(rows - self.panel.lengths[codes], codes)

    def with_future(self) -> Self:
        """Only the series whose inputs of `--future` cover the horizon. It raises if none do."""
        if (kept := inputs.covered(self.ensemble, self._known, self.panel, self.times_at)).all():
            return self
        return dataclasses.replace(self, series=self.series.on(self.series.spans.only(kept)))

    def screened(self, rows: Whole) -> tuple[Self, Values]:
        """As the models read it, and the (row, output) amounts by which that raised its counters.

        The first `rows` of a series are judged together, and a later row by those before it.
        """
        found = Screening()
        if self.screens:
            features = functools.partial(
                inputs.features, self.ensemble, self._known, self.panel, False
            )
            series = dataclasses.replace(self.series, clock=self.clock)
            found = screen(series, rows, features, self._usual_values())
            note(*found.notes(series, self._row_label))
        read = dataclasses.replace(self, series=found.applied(self.series))
        return read, found.raised(self.series)[:, self.ensemble.scored]

    def _row_label(self, code: int, row: int) -> str:
        labels = self.row_labels(np.array([row]), np.array([code]))
        return (
            str(labels[0]) if isinstance(labels, pd.DatetimeIndex) else f"{labels.name} {labels[0]}"
        )

    def _usual_values(self) -> Values:
        """(series, channel, 2): a little beyond the run's extremes, where it has rows these lack.

        Only those rows may show that a peak recurs.
        """
        dataset, places = self.ensemble.dataset, self.ensemble.inputs.places
        run, values = dataset.series.spans, dataset.screened.values[:, places]
        codes = run.places(self.panel.labels)
        low, high = (extreme.reduceat(values, run.starts)[codes] for extreme in (np.fmin, np.fmax))
        lacks_rows = (codes >= 0) & (self.panel.firsts > run.firsts[codes])
        bounds = np.stack([low - (high - low) / 4, high + (high - low) / 2], axis=-1)
        return np.where(lacks_rows[:, None, None], bounds, np.nan)

    def scaled(self, rows: Whole, is_continued: bool) -> Scaled:
        """As the model reads it. Only the first `rows` of a series have a say in its scale.

        If it `is_continued` by a forecast, it must be `with_future`.
        """
        ensemble, ahead = self.ensemble, self.ensemble.trial.horizon
        panel = self.panel.resized(self.panel.lengths + ahead)
        values = self.panel.moved(self.series.values, panel)
        ends = panel.lengths if is_continued else self.panel.lengths
        scheme = ensemble.inputs.scheme.renewed(panel, panel.before(values, rows), ends)
        features = inputs.features(ensemble, self._known, panel, is_continued)
        first = self.offset
        if abs(first) >= 2**30:  # Origins are 32-bit on the device.
            stored = len(ensemble.dataset.values)
            first = stored + (first - stored) % (ensemble.repeats_after or 1)
        with np.errstate(over="ignore"):
            past = Past(scheme.scaled(values).astype(np.float32), first, features, scheme.tape)
        return Scaled(past, scheme.only(ensemble.scored), (first + panel.starts).astype(np.int32))

    def lowest(self, floor: Floor, codes: Whole, rows: Whole, run_rows: Any = np.inf) -> Values:
        """(window, output): the floor after so many `rows` of the series, and of the run's data."""
        was_negative = first_negatives(self.outputs, self.panel)[codes] < rows[:, None]
        was_negative |= negative_in_run(self.ensemble, np.reshape(run_rows, (-1, 1)))
        return floors(floor, self.ensemble, was_negative)

    def note_later_rows(self) -> None:
        """Warns if the model has learned values that follow one of these series."""
        ensemble, stored = self.ensemble, self.ensemble.dataset.series
        if not ensemble.is_refitted:
            return
        learned = stored.spans.filled(stored.values[:, ensemble.outputs.places])
        codes = learned.places(self.panel.labels)
        is_known = (codes >= 0) & (learned.lengths[codes] > 0)
        if (is_known & (learned.ends[codes] > self.panel.ends)).any():
            note(
                "Warning: the refit has learned from rows after the end of this data. To score "
                "forecasts of those, use tsjax backtest."
            )

    def note_filled(self, missing: int, otherwise: str = "") -> None:
        skipped = " Smoothing skips them instead." if self.ensemble.smooths else ""
        note(f"Filled {counted(missing, 'missing input')} from the past{otherwise}.{skipped}")
