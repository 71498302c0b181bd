"""From the user's rows to the window that a model reads, and its place in time."""

import dataclasses
import difflib

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tsjax.data import Clock, Series, fill_forward
from tsjax.errors import UserError
from tsjax.forecast.ensemble import Ensemble
from tsjax.forecast.overlap import find_offsets
from tsjax.forecast.timing import is_dated, localised, rows_on
from tsjax.spec.config import checked
from tsjax.wording import counted, listed, quoted

STEP = "step"
"""The first column's name when there are no timestamps."""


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


def stored_history(ensemble: Ensemble, origin: int | None) -> History:
    series = ensemble.dataset.series.select(ensemble.inputs.names)
    _refuse_other(origin, len(series.values), "The run's own data puts")
    return History(series, len(series.values))


def new_history(
    ensemble: Ensemble, series: Series, origin: int | None, zone_named: bool, notes: list[str]
) -> History:
    series = _matched(series, ensemble.inputs.names, notes)
    origin = None if origin is None else checked("--origin", origin, 1)
    trained = ensemble.dataset.series.clock
    if trained and series.clock:
        history = _on_grid(series, series.clock, trained, zone_named, notes)
        _refuse_other(origin, history.origin, "The timestamps put")
    else:
        history = History(series, origin)
    if (rows := len(history.series.values)) < ensemble.lookback:
        raise UserError(
            f"The model reads the last {ensemble.lookback:,} steps, but {series.name} has "
            f"{rows:,}. Add {counted(ensemble.lookback - rows, 'earlier row')} or more."
        )
    if history.origin is None and ensemble.needs_origin:
        return History(series, _recognised(ensemble, series, notes) + rows)
    return history


def window(ensemble: Ensemble, history: History, notes: list[str]) -> NDArray[np.floating]:
    """The standardised (input, lookback) window, with gaps filled as in training."""
    values = ensemble.inputs.scaler.transform(history.series.values)
    missing = np.isnan(values[-ensemble.lookback :])
    if missing.any():
        pastless = np.isnan(values[: len(values) - len(missing) + 1]).all(axis=0).any()
        otherwise = ", or with the training mean where there is none" if pastless else ""
        notes.append(f"Filled {counted(missing.sum(), 'missing input')} from the past{otherwise}.")
    if (stale := missing.all(axis=0)).any():
        names = np.array(ensemble.inputs.names, object)[stale]
        notes.append(f"Warning: the last {len(missing):,} steps have no value of {listed(names)}.")
    if blank := int(missing[::-1].all(axis=1).argmin()):
        notes.append(
            f"The forecast starts after {counted(blank, 'empty row')} at the end of the data. "
            "To forecast empty rows, remove them."
        )
    return fill_forward(values)[-ensemble.lookback :].T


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


def _recognised(ensemble: Ensemble, series: Series, notes: list[str]) -> int:
    stored, scaler = ensemble.dataset.series, ensemble.inputs.scaler
    known = scaler.transform(stored.values[:, ensemble.inputs.places])
    offsets = find_offsets(known, scaler.transform(series.values), ensemble.trial.repeats_after)
    if len(offsets) == 1:
        notes.append(
            f"Recognised rows of the training data, which put the origin at "
            f"{offsets[0] + len(series.values)}."
        )
        return offsets[0]
    lack = "The training data had no time column" if series.clock else "The data has no time column"
    match = "match the training rows in several places" if offsets else "were not recognised"
    raise UserError(
        f"{lack}, and the rows of {series.name} {match}, so their place in the model's cycle is "
        "unknown. Pass --origin N, the number of steps from the first training row to the first "
        f"forecast step. If these rows directly follow the {len(known):,} that the sweep was "
        f"given, that is --origin {len(known) + len(series.values)}."
    )
