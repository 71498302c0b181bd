"""The history of pooled series, each of which has its own place in time and its own end."""

import dataclasses
from typing import Self

import numpy as np
import pandas as pd

from tsjax.data import Clock, Series
from tsjax.data.anchors import grids, through
from tsjax.data.panel import Whole
from tsjax.data.pool import changing
from tsjax.data.scheme import Scheme, Values
from tsjax.errors import UserError
from tsjax.forecast.ensemble import Ensemble
from tsjax.forecast.history import inputs, placing
from tsjax.forecast.history.base import History
from tsjax.forecast.history.matching import require_told_apart
from tsjax.forecast.history.timing import in_zone, rows_on
from tsjax.forecast.notes import note
from tsjax.spec.config import checked
from tsjax.wording import listed


class PooledHistory(History):
    @classmethod
    def of(
        cls, ensemble: Ensemble, series: Series | None, origin: int | None, zone_named: bool
    ) -> Self:
        """Each series ends at its last value of an output."""
        stored, names = ensemble.dataset.series, ensemble.inputs.names
        if series is None:
            _refuse_origin(origin)
            series = placing.own_rows(ensemble).select(names)
        else:
            inputs.require_same(ensemble, series)
            if len(series.channels) == len(stored.channels) == 1:
                if series.channels != stored.channels and series.form.ids and stored.form.ids:
                    note(f"Took {listed(series.channels)} as the values of {listed(names)}.")
                series = dataclasses.replace(series, channels=stored.channels)
            series = placing.as_trained(ensemble, series, zone_named)
            series = _placed(ensemble, series, origin, zone_named)
        panel, targets = series.spans, listed(ensemble.outputs.names)
        filled = panel.filled(series.values[:, ensemble.scored])
        if not (kept := filled.lengths > 0).any():
            raise UserError(f"{series.name} has no value of {targets} to forecast from.")
        if lost := panel.only(~kept).labels:
            note(f"Warning: no value of {targets}, so no forecast, for {listed(lost)}.")
        return cls(ensemble, series.on(panel.resized(filled.ends - panel.firsts).only(kept)))

    def vetted(self, forecast: Values) -> Values:
        panel, pool, names = self.panel, self.ensemble.dataset.scheme, np.array(self.names, object)
        if (wild := ~np.isfinite(forecast).all(axis=2).ravel()).any():
            raise UserError(
                f"The forecast of {listed(names[wild])} is not finite. Check those values, and "
                "pass any code for 'no value' as --missing."
            )
        if (empty := panel.sums(~np.isnan(self.outputs)) == 0).any():
            note(f"Warning: no value, so no forecast, for {listed(names[empty.ravel()])}.")
        note(f"Forecast {len(panel):,} series, each from its own last row.")
        for has_season in (True, False):
            short = (panel.lengths < pool.least) & ((panel.lengths >= pool.season) == has_season)
            if labels := panel.only(short).labels:
                repeated = "season" if has_season and pool.season > 1 else "value"
                note(
                    f"Warning: the model needs {pool.least:,} rows of a series, so these repeat "
                    f"their last {repeated}: {listed(labels, 40)}."
                )
        is_read = panel.since >= (panel.lengths - self.ensemble.lookback)[panel.codes]
        if missing := np.isnan(self.series.values[is_read]).sum():
            self.note_filled(missing)
        if self.series.has_times:
            self.note_later_rows()
        return np.where(empty[..., None], np.nan, forecast)

    def without_origins(self) -> str:
        return (
            "No series has rows after those that the run was trained and chosen on, and enough "
            "before them. Give newer rows as --data."
        )

    def seasonal_changes(self, rows: Whole, scheme: Scheme) -> tuple[int, Values]:
        changes = changing(self.panel.before(self.outputs, rows), self.panel)
        return scheme.season, np.where(changes, scheme.scale, np.nan)

    def note_scores(self, scores: pd.DataFrame) -> None:
        if self.ensemble.is_refitted:
            note("A backtest uses the models from before that refit.")
        if len(mase := scores["mase"].dropna()):
            note(f"The mean MASE of the {len(mase):,} series is {mase.mean():.3f}.")


def _refuse_origin(origin: int | None) -> None:
    if origin is not None:
        raise UserError("Each of these pooled series has its own origin. Leave out --origin.")


def _placed(ensemble: Ensemble, series: Series, origin: int | None, zone_named: bool) -> Series:
    """The series as a panel whose rows count from the first training row."""
    stored, form = ensemble.dataset.series, series.form
    if (trained := stored.clock) and (given := series.clock):
        _refuse_origin(origin)
        if (form.anchors or stored.form.anchors) and trained.frequency == given.frequency:
            return _continued(ensemble, _anchored(series, trained, given, zone_named))
        return _continued(ensemble, placing.on_clock(series, trained, zone_named))
    before, now = stored.form.counter, form.counter
    if before and now and (offset := before.offset(now)) is not None:
        _refuse_origin(origin)
        form = dataclasses.replace(form, counter=before._replace(column=now.column))
        return _continued(ensemble, _later(dataclasses.replace(series, form=form), offset))
    require_told_apart(stored, series, series.spans)
    if origin is not None and not series.has_times:
        return _later(series, checked("--origin", origin, 1) - series.spans.lengths)
    _refuse_origin(origin)
    if ensemble.needs_origin and stored.has_times:
        raise UserError(
            f"The model follows a cycle, so {series.name} needs a time column like that of the "
            "training data. Add it, and pass --time-column if it is not found."
        )
    if ensemble.needs_origin:
        note(
            "Warning: without times, each series is taken to start in the phase in which the "
            "training series did. If they do not, pass --origin."
        )
    return series


def _anchored(series: Series, trained: Clock, given: Clock, zone_named: bool) -> Series:
    """Each series stays on its own grid, and counts as the nearest rows of the `trained` clock."""
    panel, firsts = series.spans, series.spans.firsts.copy()
    anchors: dict[str, str] = {}
    for grid, on_it in grids(given, series.form.anchors, panel.labels):
        (anchor,) = in_zone(trained, grid.timestamps(0, 1), zone_named)
        firsts[on_it] = rows_on(through(trained, anchor), grid, firsts[on_it], zone_named)
        anchors |= dict.fromkeys(panel.only(on_it).labels, anchor.isoformat())
    form = dataclasses.replace(series.form, anchors=anchors)
    return _later(dataclasses.replace(series, form=form), firsts - panel.firsts)


def _later(series: Series, rows: int | Whole) -> Series:
    """With its known inputs, so many rows later. `rows` may be one for each series."""
    panel, known, each = series.spans, series.known, np.broadcast_to(rows, len(series.spans))
    if known:  # Inputs that all series share move with the first.
        known = known.later(
            each[0 if known.panel.labels == ("",) else panel.places(known.panel.labels)]
        )
    return dataclasses.replace(series, panel=panel.later(rows), known=known)


def _continued(ensemble: Ensemble, series: Series) -> Series:
    require_told_apart(ensemble.dataset.series, series, series.spans)
    values, longer = placing.continued(ensemble, series.values, series.spans)
    if count := (longer.lengths > series.spans.lengths).sum():
        note(f"{count:,} of the series go on from the run's own, whose rows count too.")
    return dataclasses.replace(series, values=values, panel=longer)
