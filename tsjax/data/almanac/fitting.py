"""Makes the almanac of a data set: which terms help, and what their effects are."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tsjax.data.almanac.almanac import Almanac, Table
from tsjax.data.almanac.changes import are_followed, changes_of
from tsjax.data.almanac.days import Days
from tsjax.data.almanac.tables import chosen_tables, measured_again
from tsjax.data.almanac.terms import DATE, TERMS
from tsjax.data.calendar_terms import FIELDS, holiday_names
from tsjax.data.panel import Whole
from tsjax.data.scheme import Scheme
from tsjax.data.series import Series

_DAY = pd.Timedelta(days=1)
_LEAST_DAYS, _LEAST_FOR_DATES = 85, 380
# A table of holidays reaches so many days before the data and after it.
_BEFORE, _AFTER = 20 * 365, 50 * 365


class Evidence(NamedTuple):
    """The rows that an almanac may learn from."""

    series: Series
    values: NDArray[Any]
    """(row, channel), standardised, with NaN in every other row."""
    inputs: NDArray[Any]
    """(row, feature) of the user's columns that are known in advance."""

    def days(self, almanac: Almanac) -> Days:
        return Days.of(almanac, self.values, self.inputs, self.series.spans)


def chosen_almanac(evidence: Evidence, zero: NDArray[Any]) -> Almanac | None:
    """With the terms that help on these rows. None if there are none."""
    series, values = evidence.series, evidence.values
    if not ((clock := series.clock) and clock.wall_clock) or clock.step > 7 * _DAY:
        return None
    changes = changes_of(clock)
    changes = changes if changes and are_followed(changes, values, series.spans) else None
    # Far from zero, float32 would lose the variation, and a factor is as good as an addend.
    may_multiply = ~(values < zero - 1e-6).any(0) & (zero > -1e3)
    almanac = Almanac(clock.wall_clock, changes, (), zero.astype(np.float32), may_multiply)
    if series.spans.lengths.max() >= _LEAST_DAYS:
        days = evidence.days(almanac)
        span = np.ptp(days.days) if len(days.days) >= _LEAST_DAYS else 0
        terms = [t for t in TERMS if clock.step <= _DAY and (t != DATE or span > _LEAST_FOR_DATES)]
        tables = chosen_tables(days, _holidays(series, almanac), terms) if span else ()
        almanac = dataclasses.replace(almanac, tables=tuple(tables), multiplies=days.multiplies)
    return almanac if almanac.terms else None


def fitted_again(almanac: Almanac, evidence: Evidence) -> Almanac:
    """With the same terms, and the effects that these rows show."""
    if not almanac.tables:
        return almanac
    holidays = _holidays(evidence.series, almanac)
    tables = measured_again(evidence.days(almanac), holidays, almanac.tables)
    return dataclasses.replace(almanac, tables=tuple(tables))


def regular_rows(almanac: Almanac, values: NDArray[Any], scheme: Scheme) -> tuple[Any, Whole]:
    """A panel's (row, channel) values as `Almanac.regular` gives windows, and the row of each.

    No value moves into another split or another series.
    """
    panel = scheme.panel
    rows, order = panel.clock_rows.astype(np.int32), np.arange(len(values))
    if almanac.tables:
        values = almanac.without_effects(values.T, rows).T
    if almanac.changes:
        moved = (order + almanac.changes.row(rows) - rows).clip(0, len(order) - 1)
        part = 4 * panel.codes + (panel.since[:, None] >= scheme.ends[panel.codes]).sum(1)
        order = np.where(part[moved] == part, moved, order)
    return values[order], order


def _holidays(series: Series, almanac: Almanac) -> list[Table]:
    """For each country of `--future`: its kinds of step, with the number of holidays in each."""
    known, clock, spans = series.known, series.clock, series.spans
    if not (known and clock):
        return []
    ends = almanac.clock.days(np.array([spans.firsts.min(), spans.ends.max()], np.int32))
    step = max(clock.step // _DAY, 1)
    days = np.arange(ends[0] - _BEFORE // step * step, ends[1] + _AFTER, step)
    firsts, tables = days - (step - 1) * known.at_ends, []
    for term in (term for term in known.terms if term not in FIELDS):
        names = holiday_names(term, firsts, step)
        distinct = sorted({*names, ()})
        place = {own: kind for kind, own in enumerate(distinct)}
        kinds, counts = np.array([place[own] for own in names], "i4"), [*map(len, distinct)]
        effects = np.array(counts, "f4")[:, None]
        tables += [
            Table(term, 29, effects, days=days[kinds > 0].astype("i4"), kinds=kinds[kinds > 0])
        ]
    return [table for table in tables if len(table.days)]
