"""From the user's rows to the window that a model reads, and its place in time."""

import dataclasses
import difflib

import numpy as np
import pandas as pd

from tsjax.data import Clock, Series
from tsjax.errors import UserError
from tsjax.forecast.ensemble import Ensemble
from tsjax.forecast.overlap import find_offsets
from tsjax.forecast.past import Past
from tsjax.forecast.timing import is_dated, localised, rows_on
from tsjax.spec.config import checked
from tsjax.wording import counted, listed, quoted

STEP = "step"
"""The first column's name when there are no timestamps."""
# Of a channel's standard deviation.
_SAME = 0.01
_LONGEST_GAP = 3


@dataclasses.dataclass(frozen=True, eq=False)
class History:
    """The model's input channels on the model's grid, in the user's units."""

    series: Series
    origin: int | None
    """Steps from the first training row to the first forecast step; None if nothing needs it."""
    trained: Clock | None = None
    """The training data's clock, when the origin was read from it."""

    def times(self, first: int, count: int) -> pd.Index:
        """Labels of rows counted from the first forecast step. Without a clock, that is step 1."""
        own = self.series.clock
        if own is None:
            return pd.RangeIndex(first + 1, first + 1 + count, name=STEP)
        if self.trained is None or self.origin is None:
            return own.timestamps(len(self.series.values) + first, count)
        # A short file cannot tell business days from days, so the training data's clock counts.
        times = self.trained.timestamps(self.origin + first, count).rename(own.column)
        if times.tz is None or own.start.tz is None:
            return times
        if is_dated(self.trained, own.start):
            return localised(times.tz_localize(None), own.start.tz)
        return times.tz_convert(own.start.tz)


def history_of(
    ensemble: Ensemble,
    series: Series | None,
    origin: int | None,
    zone_named: bool,
    notes: list[str],
) -> History:
    """Of new rows, or else of the run's own."""
    if series is not None:
        return _new(ensemble, series, origin, zone_named, notes)
    series = ensemble.dataset.series.select(ensemble.inputs.names)
    _refuse_other(origin, len(series.values), "The run's own data puts")
    return History(series, len(series.values))


def _new(
    ensemble: Ensemble, series: Series, origin: int | None, zone_named: bool, notes: list[str]
) -> History:
    series = _matched(series, ensemble.inputs.names, notes)
    origin = None if origin is None else checked("--origin", origin, 1)
    trained = ensemble.dataset.series.clock
    if trained and series.clock:
        history = _on_grid(series, series.clock, trained, zone_named, notes)
        _refuse_other(origin, history.origin, "The timestamps put")
    elif origin is None and len(offsets := _offsets(ensemble, series, None)) == 1:
        history = History(series, _recognised(series, offsets, notes))
    else:
        history = History(series, origin)
    if ensemble.smooths:
        history = _continued(ensemble, history, notes)
    if (rows := len(history.series.values)) < ensemble.least_rows:
        raise UserError(
            f"The model reads the last {ensemble.least_rows:,} steps, but {series.name} has "
            f"{rows:,}. Add {counted(ensemble.least_rows - rows, 'earlier row')} or more."
        )
    if history.origin is None and ensemble.needs_origin:
        offsets = _offsets(ensemble, series, ensemble.repeats_after)
        if len(offsets) != 1:
            raise _unplaced(series, len(ensemble.dataset.values), bool(offsets))
        return History(series, _recognised(series, offsets, notes))
    return history


def _continued(ensemble: Ensemble, history: History, notes: list[str]) -> History:
    """With the run's own rows in front, if the new ones follow them soon or repeat some of them."""
    new, stored = history.series.values, ensemble.dataset.series.values[:, ensemble.inputs.places]
    first = (history.origin or 0) - len(new)
    if not 0 < first <= len(stored) + max(_LONGEST_GAP, ensemble.horizon):
        return history
    stored = np.pad(stored, ((0, max(first - len(stored), 0)), (0, 0)), constant_values=np.nan)
    shared = min(len(new), len(stored) - first)
    gaps = np.abs(new[:shared] - stored[first : first + shared]) / ensemble.inputs.scaler.std
    # A few revised values do not make it another series.
    if 2 * (gaps > _SAME).sum() > (~np.isnan(gaps)).sum():
        return history
    if len(new) < ensemble.lookback:
        notes.append("The data goes on from the run's own, whose earlier rows count too.")
    clock = history.series.clock
    start = clock and dataclasses.replace(clock, start=clock.timestamps(-first, 1)[0])
    series = dataclasses.replace(
        history.series, values=np.vstack([stored[:first], new]), clock=start
    )
    return dataclasses.replace(history, series=series)


def past_of(ensemble: Ensemble, history: History) -> Past:
    """Rows that have no known place are taken to follow the run's."""
    with np.errstate(over="ignore"):
        values = ensemble.inputs.scaler.transform(history.series.values).astype(np.float32)
    rows = len(ensemble.dataset.values)
    first = rows if history.origin is None else history.origin - len(values)
    if abs(first) >= 2**30:  # Origins are 32-bit on the device.
        first = rows + (first - rows) % (ensemble.repeats_after or 1)
    return Past(values, first)


def note_gaps(ensemble: Ensemble, past: Past, notes: list[str]) -> None:
    """Say what is missing from the rows that the forecast reads."""
    missing = np.isnan(past.values[-ensemble.lookback :])
    if missing.any():
        pastless = np.isnan(past.values[: len(past.values) - len(missing) + 1]).all(axis=0).any()
        otherwise = ", or with the training mean where there is none" if pastless else ""
        skipped = " Smoothing skips them instead." if ensemble.smooths else ""
        count = counted(missing.sum(), "missing input")
        notes.append(f"Filled {count} from the past{otherwise}.{skipped}")
    if (stale := missing.all(axis=0)).any():
        names = np.array(ensemble.inputs.names, object)[stale]
        notes.append(f"Warning: the last {len(missing):,} steps have no value of {listed(names)}.")
    if blank := int(missing[::-1].all(axis=1).argmin()):
        notes.append(
            f"The forecast starts after {counted(blank, 'empty row')} at the end of the data. "
            "To forecast empty rows, remove them."
        )


def _matched(series: Series, names: list[str], notes: list[str]) -> Series:
    given, wanted = set(series.channels), set(names)
    extra = [name for name in series.channels if name not in wanted]
    if absent := [name for name in names if name not in given]:
        near = difflib.get_close_matches(absent[0], extra, n=1)
        hint = f" Is {quoted(near[0])} meant to be {quoted(absent[0])}?" if near else ""
        raise UserError(
            f"{series.name} has no values for {counted(len(absent), 'channel')} that the model "
            f"reads: {listed(absent)}. It has {listed(series.channels)}.{hint} "
            "Columns are matched by name: add or rename them."
        )
    if extra:
        notes.append(f"Ignored what the model does not read: {listed(extra)}.")
    return series.select(names)


def _on_grid(
    series: Series, given: Clock, trained: Clock, zone_named: bool, notes: list[str]
) -> History:
    # Empty rows may be the reader's own, such as the weekend in a few days of business data.
    real = np.isfinite(series.values).sum(axis=1) > 0
    real[[0, -1]] = True
    rows = rows_on(trained, given, np.flatnonzero(real), zone_named, notes)
    first, origin = int(rows.min()), int(rows.max()) + 1
    values = np.full((origin - first, len(series.channels)), np.nan)
    values[rows - first] = series.values[real]
    return History(dataclasses.replace(series, values=values), origin, trained)


def _refuse_other(given: int | None, known: int | None, source: str) -> None:
    if given not in (None, known):
        raise UserError(f"{source} the origin at {known}, not {given}. Leave out --origin.")


def _offsets(ensemble: Ensemble, series: Series, period: int | None) -> list[int]:
    stored, scaler = ensemble.dataset.series, ensemble.inputs.scaler
    if len(stored.values) < 2:
        return []
    known = scaler.transform(stored.values[:, ensemble.inputs.places])
    return find_offsets(known, scaler.transform(series.values), period)


def _recognised(series: Series, offsets: list[int], notes: list[str]) -> int:
    origin = offsets[0] + len(series.values)
    notes.append(f"Recognised rows of the training data, which put the origin at {origin}.")
    return origin


def _unplaced(series: Series, rows: int, is_ambiguous: bool) -> UserError:
    lack = "The training data had no time column" if series.clock else "The data has no time column"
    match = "match the training rows in several places" if is_ambiguous else "were not recognised"
    return UserError(
        f"{lack}, and the rows of {series.name} {match}, so their place in the model's cycle is "
        "unknown. Pass --origin N, the number of steps from the first training row to the first "
        f"forecast step. If these rows directly follow the {rows:,} that the sweep was "
        f"given, that is --origin {rows + len(series.values)}."
    )
