"""The history of joint channels: one series, placed by its times, its values or its counts."""

import dataclasses
from typing import Self

import numpy as np
import pandas as pd

from tsjax.data import Series
from tsjax.data.panel import Panel, Whole
from tsjax.data.scheme import Scheme, Values
from tsjax.data.usual import usual_seasons
from tsjax.data.windows import Origins
from tsjax.errors import UserError
from tsjax.forecast.ensemble import Ensemble
from tsjax.forecast.history import inputs, placing
from tsjax.forecast.history.base import History
from tsjax.forecast.history.matching import require_told_apart
from tsjax.forecast.history.overlap import find_offsets
from tsjax.forecast.notes import note
from tsjax.spec.config import checked
from tsjax.wording import counted, listed, quoted


class JointHistory(History):
    @classmethod
    def of(
        cls, ensemble: Ensemble, series: Series | None, origin: int | None, zone_named: bool
    ) -> Self:
        stored = ensemble.dataset.series
        if series is None:
            advice = " One that starts late is forecast under --series pooled."
            series = _until_target_ends(ensemble, placing.own_rows(ensemble, advice))
            _refuse_other(origin, len(series.values), "The run's own data puts")
            return cls(ensemble, series.select(ensemble.inputs.names))
        inputs.require_same(ensemble, series)
        series = placing.as_trained(ensemble, _until_target_ends(ensemble, series), zone_named)
        series, offset = _placed(ensemble, series, origin, zone_named)
        require_told_apart(stored, series, None if offset is None else series.spans.later(offset))
        if offset is not None and ensemble.smooths:
            series, offset = _continued(ensemble, series, offset)
        if (rows := len(series.values)) < ensemble.least_rows:
            raise UserError(
                f"The model reads the last {ensemble.least_rows:,} steps, but {series.name} has "
                f"{rows:,}. Add {counted(ensemble.least_rows - rows, 'earlier row')} or more."
            )
        if offset is None and ensemble.needs_origin:
            offset = _in_phase(ensemble, series)
        return cls(
            ensemble, series, len(stored.values) if offset is None else offset, offset is not None
        )

    def vetted(self, forecast: Values) -> Values:
        channels, read = self.ensemble.inputs, self.series.values[-self.ensemble.lookback :]
        if not np.isfinite(forecast).all():
            worst = channels.names[
                np.abs(np.nan_to_num(channels.scheme.scaled(read))).max(0).argmax()
            ]
            raise UserError(
                f"The forecast is not finite. {quoted(worst)} is furthest from its training "
                "values: check its units, and pass any code for 'no value' as --missing."
            )
        self.note_later_rows()
        if (missing := np.isnan(read)).any():
            before = self.series.values[: len(self.series.values) - len(read) + 1]
            is_pastless = np.isnan(before).all(axis=0).any()
            otherwise = ", or with the training mean where there is none" if is_pastless else ""
            self.note_filled(missing.sum(), otherwise)
        if (stale := missing.all(axis=0)).any():
            names = listed(np.array(channels.names, object)[stale])
            note(f"Warning: the last {len(read):,} steps have no value of {names}.")
        if blank := int(missing[::-1].all(axis=1).argmin()):
            note(
                f"The forecast starts after {counted(blank, 'empty row')} at the end of the data. "
                "To forecast empty rows, remove them."
            )
        return forecast

    def without_origins(self) -> str:
        least, horizon, rows = (
            self.ensemble.least_rows,
            self.ensemble.horizon,
            len(self.series.values),
        )
        if rows < least + horizon:
            return (
                f"A backtest needs {least:,} rows of history and then {horizon:,} to forecast, but "
                f"the data has {rows:,}. Give more rows as --data, or a shorter --horizon."
            )
        return (
            f"The data has no {counted(horizon, 'row')} after those that the run was trained and "
            "chosen on. Give newer rows as --data, or a shorter --horizon."
        )

    def seasonal_changes(self, rows: Whole, scheme: Scheme) -> tuple[int, Values]:
        """The calendar's shortest season goes first, so that runs on one file can be compared."""
        periods = {period for member in self.ensemble.members for period in member.trial.periods}
        seasons = *usual_seasons(self.ensemble.dataset.series)[:1], *sorted(periods - {1})
        season, before = next((s for s in seasons if s < rows[0]), 1), self.outputs[: rows[0]]
        return season, pd.DataFrame(np.abs(before[season:] - before[:-season])).mean().to_numpy()

    def note_origins(self, origins: Origins, asked: int) -> None:
        if len(origins) < asked:
            room = counted(len(origins), "origin")
            note(f"There is room for {room} only; a smaller --step gives more.")
        if self.ensemble.is_refitted and origins[0] < len(self.ensemble.dataset.values):
            note("Origins inside the run's data use the models from before that refit.")


def _until_target_ends(ensemble: Ensemble, series: Series) -> Series:
    """Rows in which only other channels have values lie in the target's future."""
    target = ensemble.trial.target
    if target not in series.channels or not ensemble.conventions.ends_with_target:
        return series
    filled = ~np.isnan(series.values)
    end = len(filled) - int(filled[::-1, series.channels.index(target)].argmax())
    if not (longer := filled[end:].any(axis=0)).any():
        return series
    note(
        f"The forecast starts after the last value of {quoted(target)}, and reads none of the "
        f"{counted(len(filled) - end, 'later row')} of "
        f"{listed(np.array(series.channels, object)[longer])}. To use what is known in advance, "
        "sweep with --future."
    )
    return dataclasses.replace(series, values=series.values[:end])


def _placed(
    ensemble: Ensemble, series: Series, origin: int | None, zone_named: bool
) -> tuple[Series, int | None]:
    """The series on the model's grid, and the run's row at which it starts if anything says so."""
    origin = None if origin is None else checked("--origin", origin, 1)
    if (trained := ensemble.dataset.series.clock) and series.clock:
        placed = placing.on_clock(series, trained, zone_named, keeps_ends=not trained.opening)
        _refuse_other(origin, int(placed.spans.ends[0]), "The timestamps put")
        offset = int(placed.spans.firsts[0])
        known = placed.known and placed.known.later(-offset)
        return dataclasses.replace(placed, panel=None, known=known), offset
    if origin is not None:
        return series, origin - len(series.values)
    before, now = ensemble.dataset.series.form.counter, series.form.counter
    by_counts = before.offset(now) if before and now else None
    if len(offsets := _offsets(ensemble, series, None)) == 1:
        return series, offsets[0] if offsets[0] == by_counts else _recognised(series, offsets[0])
    if now and by_counts is not None and by_counts <= 0 and ensemble.needs_origin:
        note(
            f"Warning: {quoted(now.column)} starts at {now.first:.15g}, and is taken to "
            "count as it did in the training data. If it starts anew in each file, pass --origin."
        )
    return series, by_counts


def _continued(ensemble: Ensemble, series: Series, offset: int) -> tuple[Series, int]:
    """With the run's own rows in front, if the new ones go on from them."""
    values, _ = placing.continued(ensemble, series.values, Panel.single(len(series.values), offset))
    if len(values) == len(series.values):
        return series, offset
    if len(series.values) < ensemble.lookback:
        note("The data goes on from the run's own, whose earlier rows count too.")
    clock, known, counter = series.clock, series.known, series.form.counter
    clock, known = clock and clock.from_row(-offset), known and known.later(offset)
    form = dataclasses.replace(series.form, counter=counter and counter.from_row(-offset))
    return dataclasses.replace(series, values=values, clock=clock, known=known, form=form), 0


def _refuse_other(given: int | None, known: int, source: str) -> None:
    if given not in (None, known):
        raise UserError(f"{source} the origin at {known}, not {given}. Leave out --origin.")


def _offsets(ensemble: Ensemble, series: Series, period: int | None) -> list[int]:
    stored, scaled = ensemble.dataset.series.values, ensemble.inputs.scheme.scaled
    if len(stored) < 2:
        return []
    return find_offsets(scaled(stored[:, ensemble.inputs.places]), scaled(series.values), period)


def _recognised(series: Series, offset: int) -> int:
    origin = offset + len(series.values)
    note(f"Recognised rows of the training data, which put the origin at {origin}.")
    return offset


def _in_phase(ensemble: Ensemble, series: Series) -> int:
    """A row of the run at which the series could start, if all such rows are in the same phase."""
    if len(offsets := _offsets(ensemble, series, ensemble.repeats_after)) == 1:
        return _recognised(series, offsets[0])
    rows, lack = len(ensemble.dataset.values), "The data has no time column"
    if series.has_times:
        lack = "The training data had no such time column"
    match = "match the training rows in several places" if offsets else "were not recognised"
    raise UserError(
        f"{lack}, and the rows of {series.name} {match}, so their place in the model's cycle is "
        "unknown. Pass --origin N, the number of steps from the first training row to the first "
        f"forecast step. If these rows directly follow the {rows:,} that the sweep was "
        f"given, that is --origin {rows + len(series.values)}."
    )
