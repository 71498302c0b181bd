"""From the user's rows to the pooled series that a model reads, each at its place in time."""

import dataclasses
import functools

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tsjax.data import Clock, Series
from tsjax.data.anchors import grids, own_times, through
from tsjax.data.panel import Panel, Whole
from tsjax.data.past import Past
from tsjax.data.pool import Pool, scales
from tsjax.data.table_form import TableForm
from tsjax.errors import UserError
from tsjax.forecast import inputs
from tsjax.forecast.ensemble import Ensemble
from tsjax.forecast.history import LONGEST_GAP, SAME, STEP, History, note_left_out
from tsjax.forecast.layout import output_names
from tsjax.forecast.matching import matched, require_told_apart, without_closed
from tsjax.forecast.timing import in_zone, rows_on, times_on
from tsjax.spec.config import checked
from tsjax.wording import listed


@dataclasses.dataclass(frozen=True, eq=False)
class Histories:
    """The model's input channels of each series, in the user's units.

    The rows of its panel count from the first training row, whatever the series' own clock.
    """

    series: Series
    outputs: list[str]
    trained: Clock | None

    @property
    def panel(self) -> Panel:
        return self.series.spans

    @functools.cached_property
    def names(self) -> list[str]:
        return output_names(self.series, self.outputs)

    def times(self, rows: NDArray[np.int64], codes: Whole) -> pd.Index:
        """Of rows counted from each series' first forecast step. Without times, it is step 1."""
        if counter := self.series.form.counter:
            return counter.at(self.panel.ends[codes] + rows)
        if (given := self.series.clock) is None:
            return pd.Index(rows + 1, name=STEP)
        return own_times(
            self.trained or given,
            self.series.form.anchors,
            self.panel.labels,
            codes,
            self.panel.ends[codes] + rows,
            lambda own, at: times_on(own, given, at),
        )

    def of(self, name: str) -> History:
        """One output's."""
        code, place = divmod(self.names.index(name), len(self.outputs))
        rows = self.series.select([self.outputs[place]]).values[self.panel.codes == code]
        counter = self.series.form.counter
        form = TableForm(counter=counter and counter.from_row(int(self.panel.firsts[code])))
        own = Series(self.series.name, rows, (name,), self.series.clock, form=form)
        if clock := self.trained or self.series.clock:
            ((clock, _),) = grids(clock, self.series.form.anchors, [self.panel.labels[code]])
        return History(own, int(self.panel.ends[code]), clock)

    def past(
        self, ensemble: Ensemble, known_rows: Whole, ahead: int
    ) -> tuple[Pool, Past, NDArray[np.float64] | None]:
        """With `ahead` empty rows after each series, whose first `known_rows` give its scale.

        The last part is the `coded` inputs that are known in advance.
        """
        trained, panel = ensemble.dataset.pool, self.panel.resized(self.panel.lengths + ahead)
        assert trained
        values = self.panel.moved(self.series.values, panel)
        early = panel.before(values, known_rows)
        ends = np.repeat(panel.lengths[:, None], 3, axis=1)
        pool = Pool(
            panel, ends, trained.season, trained.least, *scales(early, panel, trained.season)
        )
        coded = inputs.coded(ensemble, self.series.known, panel)
        with np.errstate(over="ignore"):
            scaled = pool.scaled(values).astype(np.float32)
        past = Past(scaled, 0, inputs.features(ensemble, coded, panel), pool.tape)
        return pool.only(ensemble.scored), past, coded


def histories_of(
    ensemble: Ensemble,
    series: Series | None,
    origin: int | None,
    zone_named: bool,
    notes: list[str],
) -> Histories:
    """Of new rows, or else of the run's own. Each series ends at its last value of an output."""
    stored, names = ensemble.dataset.series, ensemble.inputs.names
    if series is None:
        _refuse_origin(origin)
        note_left_out(stored, notes)
        series = stored.select(names)
    else:
        inputs.require_same(ensemble, series)
        if len(series.channels) == len(stored.channels) == 1 and series.channels != stored.channels:
            if series.form.ids and stored.form.ids:
                notes.append(f"Took {listed(series.channels)} as the values of {listed(names)}.")
            series = dataclasses.replace(series, channels=stored.channels)
        series = without_closed(stored, matched(series, names, notes), zone_named, notes)
        series = _placed(ensemble, series, origin, zone_named, notes)
    series = _until_outputs_end(ensemble, series, notes)
    return Histories(series, ensemble.outputs.names, stored.clock)


def _refuse_origin(origin: int | None) -> None:
    if origin is not None:
        raise UserError("Each of these pooled series has its own origin. Leave out --origin.")


def _placed(
    ensemble: Ensemble, series: Series, origin: int | None, zone_named: bool, notes: list[str]
) -> Series:
    stored, panel, form = ensemble.dataset.series, series.spans, series.form
    if (trained := stored.clock) and (given := series.clock):
        _refuse_origin(origin)
        if (form.anchors or stored.form.anchors) and trained.frequency == given.frequency:
            return _continued(ensemble, _anchored(series, trained, given, zone_named, notes), notes)
        moved = functools.partial(rows_on, trained, given, zone_named=zone_named)
        panel, values = panel.regridded(series.values, functools.partial(moved, notes=notes))
        known = inputs.regridded(series.known, functools.partial(moved, notes=[]))
        series = dataclasses.replace(series, values=values, panel=panel, known=known)
        return _continued(ensemble, series, notes)
    before, now = stored.form.counter, form.counter
    if before and now and (offset := before.offset(now)) is not None:
        _refuse_origin(origin)
        counter = before._replace(column=now.column)
        series = dataclasses.replace(series, form=dataclasses.replace(form, counter=counter))
        return _continued(ensemble, _later(series, offset), notes)
    require_told_apart(stored, series, panel)
    if origin is not None and not series.has_times:
        return _later(series, checked("--origin", origin, 1) - panel.lengths)
    _refuse_origin(origin)
    if ensemble.needs_origin and stored.has_times:
        raise UserError(
            f"The model follows a cycle, so {series.name} needs a time column like that of the "
            "training data. Add it, and pass --time-column if it is not found."
        )
    if ensemble.needs_origin:
        notes.append(
            "Warning: without times, each series is taken to start in the phase in which the "
            "training series did. If they do not, pass --origin."
        )
    return series


def _anchored(
    series: Series, trained: Clock, given: Clock, zone_named: bool, notes: list[str]
) -> Series:
    """Each series stays on its own grid, and counts as the nearest rows of the `trained` clock."""
    panel = series.spans
    firsts = panel.firsts.copy()
    anchors: dict[str, str] = {}
    for own, mine in grids(given, series.form.anchors, panel.labels):
        (anchor,) = in_zone(trained, own.timestamps(0, 1), zone_named, [])
        said = [] if anchors else notes
        firsts[mine] = rows_on(through(trained, anchor), own, firsts[mine], zone_named, said)
        anchors |= dict.fromkeys(panel.only(mine).labels, anchor.isoformat())
    form = dataclasses.replace(series.form, anchors=anchors)
    return _later(dataclasses.replace(series, form=form), firsts - panel.firsts)


def _later(series: Series, rows: int | Whole) -> Series:
    """`rows` may be one for each series."""
    panel, known = series.spans, series.known
    if known and np.ndim(rows):
        places = panel.places(known.panel.labels) if known.panel.labels != ("",) else np.array([0])
        known = inputs.shifted(known, np.asarray(rows)[places])
    else:
        known = inputs.shifted(known, rows)
    panel = dataclasses.replace(panel, firsts=panel.firsts + rows)
    return dataclasses.replace(series, panel=panel, known=known)


def _continued(ensemble: Ensemble, series: Series, notes: list[str]) -> Series:
    """With the run's own rows in front of each series that follows them soon or repeats some."""
    pool, panel = ensemble.dataset.pool, series.spans
    assert pool
    require_told_apart(ensemble.dataset.series, series, panel)
    places, codes = ensemble.inputs.places, pool.panel.places(panel.labels)
    stored = ensemble.dataset.series.values[:, places]
    gaps = np.abs(pool.panel.moved(stored, panel) - series.values)
    gaps /= pool.scale[:, places][codes[panel.codes]]
    differing, shared = (panel.sums(own).sum(1) for own in (gaps > SAME, ~np.isnan(gaps)))
    reach = pool.panel.ends[codes] + max(LONGEST_GAP, ensemble.horizon)
    earlier = panel.firsts - pool.panel.firsts[codes]
    # A few revised values do not make it another series.
    goes_on = (codes >= 0) & (earlier > 0) & (panel.firsts <= reach) & (2 * differing <= shared)
    if not goes_on.any():
        return series
    notes.append(f"{goes_on.sum():,} of the series go on from the run's own, whose rows count too.")
    earlier = earlier * goes_on
    longer = Panel(panel.labels, panel.lengths + earlier, panel.firsts - earlier)
    values = pool.panel.moved(stored, longer)
    values[longer.since >= earlier[longer.codes]] = series.values
    return dataclasses.replace(series, values=values, panel=longer)


def _until_outputs_end(ensemble: Ensemble, series: Series, notes: list[str]) -> Series:
    panel, targets = series.spans, listed(ensemble.outputs.names)
    filled = panel.filled(series.values[:, ensemble.scored])
    if not (kept := filled.lengths > 0).any():
        raise UserError(f"{series.name} has no value of {targets} to forecast from.")
    if lost := panel.only(~kept).labels:
        notes.append(f"Warning: no value of {targets}, so no forecast, for {listed(lost)}.")
    shorter = panel.resized(filled.ends - panel.firsts).only(kept)
    return dataclasses.replace(series, values=panel.moved(series.values, shorter), panel=shorter)
