"""From the user's rows to the window that a model reads, and its place in time."""

import dataclasses

import numpy as np
import pandas as pd

from tsjax.data import Clock, Series
from tsjax.data.panel import Panel
from tsjax.data.past import Past
from tsjax.errors import UserError
from tsjax.forecast import inputs
from tsjax.forecast.ensemble import Ensemble
from tsjax.forecast.matching import matched, require_told_apart, without_closed
from tsjax.forecast.overlap import find_offsets
from tsjax.forecast.timing import rows_on, times_on
from tsjax.spec.config import checked
from tsjax.wording import counted, listed, quoted

STEP = "step"
"""The first column's name when there is no time column."""
# Of a channel's standard deviation.
SAME = 0.01
LONGEST_GAP = 3


@dataclasses.dataclass(frozen=True, eq=False)
class History:
    """The model's input channels on the model's grid, in the user's units."""

    series: Series
    origin: int | None
    """Steps from the first training row to the first forecast step; None if nothing needs it."""
    trained: Clock | None = None
    """The training data's clock, when the origin was read from it."""

    def times(self, first: int, count: int) -> pd.Index:
        """Labels of rows counted from the first forecast step. Without times, that is step 1."""
        own = self.series.clock
        if counter := self.series.form.counter:
            return counter.at(len(self.series.values) + first + np.arange(count))
        if own is None:
            return pd.RangeIndex(first + 1, first + 1 + count, name=STEP)
        if self.trained is None or self.origin is None:
            return own.timestamps(len(self.series.values) + first, count)
        return times_on(self.trained, own, self.origin + first + np.arange(count))

    def of(self, name: str) -> "History":
        """That of one channel, which like all the others is this one."""
        return self


def history_of(
    ensemble: Ensemble,
    series: Series | None,
    origin: int | None,
    zone_named: bool,
    notes: list[str],
) -> History:
    """Of new rows, or else of the run's own."""
    if series is not None:
        inputs.require_same(ensemble, series)
        return _new(
            ensemble, _until_target_ends(ensemble, series, notes), origin, zone_named, notes
        )
    note_left_out(ensemble.dataset.series, notes)
    series = _until_target_ends(ensemble, ensemble.dataset.series, notes)
    series = series.select(ensemble.inputs.names)
    _refuse_other(origin, len(series.values), "The run's own data puts")
    return History(series, len(series.values))


def note_left_out(series: Series, notes: list[str]) -> None:
    if series.left_out:
        late = (
            " One that starts late is forecast under --series pooled." if not series.panel else ""
        )
        notes.append(
            f"Warning: no forecast for {listed(series.left_out, 40)}, which had no value to "
            f"learn from.{late}"
        )


def _until_target_ends(ensemble: Ensemble, series: Series, notes: list[str]) -> Series:
    """Rows in which only other channels have values lie in the target's future."""
    target = ensemble.trial.target
    if target not in series.channels or not ensemble.conventions.ends_with_target:
        return series
    filled = ~np.isnan(series.values)
    end = len(filled) - int(filled[::-1, series.channels.index(target)].argmax())
    if not (longer := filled[end:].any(axis=0)).any():
        return series
    notes.append(
        f"The forecast starts after the last value of {quoted(target)}, and reads none of the "
        f"{counted(len(filled) - end, 'later row')} of "
        f"{listed(np.array(series.channels, object)[longer])}. To use what is known in advance, "
        "sweep with --future."
    )
    return dataclasses.replace(series, values=series.values[:end])


def _new(
    ensemble: Ensemble, series: Series, origin: int | None, zone_named: bool, notes: list[str]
) -> History:
    stored = ensemble.dataset.series
    series = matched(series, ensemble.inputs.names, notes)
    series = without_closed(stored, series, zone_named, notes)
    origin = None if origin is None else checked("--origin", origin, 1)
    trained = stored.clock
    if trained and series.clock:
        history = _on_grid(series, series.clock, trained, zone_named, notes)
        _refuse_other(origin, history.origin, "The timestamps put")
    elif origin is None and len(offsets := _offsets(ensemble, series, None)) == 1:
        is_counted = offsets[0] == _counted_offset(stored, series)
        history = History(series, _recognised(series, offsets, [] if is_counted else notes))
    else:
        history = History(series, _counted(ensemble, series, notes) if origin is None else origin)
    rows = len(history.series.values)
    spans = None if history.origin is None else Panel.single(rows, history.origin - rows)
    require_told_apart(stored, history.series, spans)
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


def _counted_offset(stored: Series, series: Series) -> int | None:
    before, now = stored.form.counter, series.form.counter
    return before.offset(now) if before and now else None


def _counted(ensemble: Ensemble, series: Series, notes: list[str]) -> int | None:
    """The origin that a column of counts gives, if the training data had such a column too."""
    counter, offset = series.form.counter, _counted_offset(ensemble.dataset.series, series)
    if counter is None or offset is None:
        return None
    if offset <= 0 and ensemble.needs_origin:
        notes.append(
            f"Warning: {quoted(counter.column)} starts at {counter.first:.15g}, and is taken to "
            "count as it did in the training data. If it starts anew in each file, pass --origin."
        )
    return offset + len(series.values)


def _continued(ensemble: Ensemble, history: History, notes: list[str]) -> History:
    """With the run's own rows in front, if the new ones follow them soon or repeat some of them."""
    new, stored = history.series.values, ensemble.dataset.series.values[:, ensemble.inputs.places]
    first = (history.origin or 0) - len(new)
    if not 0 < first <= len(stored) + max(LONGEST_GAP, ensemble.horizon):
        return history
    stored = np.pad(stored, ((0, max(first - len(stored), 0)), (0, 0)), constant_values=np.nan)
    shared = min(len(new), len(stored) - first)
    gaps = np.abs(new[:shared] - stored[first : first + shared]) / ensemble.inputs.scaler.std
    # A few revised values do not make it another series.
    if 2 * (gaps > SAME).sum() > (~np.isnan(gaps)).sum():
        return history
    if len(new) < ensemble.lookback:
        notes.append("The data goes on from the run's own, whose earlier rows count too.")
    clock = history.series.clock
    start = clock and clock.from_row(-first)
    values, known = np.vstack([stored[:first], new]), inputs.shifted(history.series.known, first)
    if counter := (form := history.series.form).counter:
        counter = counter.from_row(-first)
    form = dataclasses.replace(form, counter=counter)
    series = dataclasses.replace(history.series, values=values, clock=start, known=known, form=form)
    return dataclasses.replace(history, series=series)


def past_of(ensemble: Ensemble, history: History, notes: list[str] | None = None) -> Past:
    """Rows that have no known place are taken to follow the run's.

    With `notes`, it is to be forecast from, so its inputs of `--future` must cover the horizon.
    """
    with np.errstate(over="ignore"):
        values = ensemble.inputs.scaler.transform(history.series.values).astype(np.float32)
    rows = len(ensemble.dataset.values)
    first = rows if history.origin is None else history.origin - len(values)
    spans = Panel.single(len(values) + ensemble.trial.horizon, first)
    coded = inputs.coded(ensemble, inputs.shifted(history.series.known, first), spans)
    if notes is not None:
        inputs.check_horizon(
            ensemble, coded, spans, lambda _: history.times(0, ensemble.horizon), notes
        )
    if abs(first) >= 2**30:  # Origins are 32-bit on the device.
        first = rows + (first - rows) % (ensemble.repeats_after or 1)
    return Past(values, first, inputs.features(ensemble, coded, spans))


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


def _on_grid(
    series: Series, given: Clock, trained: Clock, zone_named: bool, notes: list[str]
) -> History:
    # Empty rows may be the reader's own, such as the weekend in a few days of business data.
    real = np.isfinite(series.values).sum(axis=1) > 0
    if not trained.opening:
        real[[0, -1]] = True
    rows = rows_on(trained, given, np.flatnonzero(real), zone_named, notes)
    first, origin = int(rows.min()), int(rows.max()) + 1
    values = np.full((origin - first, len(series.channels)), np.nan)
    values[rows - first] = series.values[real]
    known = inputs.regridded(series.known, lambda at: rows_on(trained, given, at, zone_named, []))
    series = dataclasses.replace(series, values=values, known=inputs.shifted(known, -first))
    return History(series, origin, trained)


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
    lack = "The data has no time column"
    if series.has_times:
        lack = "The training data had no such time column"
    match = "match the training rows in several places" if is_ambiguous else "were not recognised"
    return UserError(
        f"{lack}, and the rows of {series.name} {match}, so their place in the model's cycle is "
        "unknown. Pass --origin N, the number of steps from the first training row to the first "
        f"forecast step. If these rows directly follow the {rows:,} that the sweep was "
        f"given, that is --origin {rows + len(series.values)}."
    )
