"""What `--series pooled` and `--future` make of a series, however it was read."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from tsjax.data.calendar_terms import FIELDS, HOLIDAYS, as_term
from tsjax.data.known import Known
from tsjax.data.panel import Panel
from tsjax.data.series import Series
from tsjax.errors import UserError
from tsjax.wording import counted, listed, quoted

VALUE = "y"
"""The one channel of a wide table's columns, once they are pooled."""


def named_inputs(
    asked: Sequence[str], columns: Sequence[str], has_dates: bool
) -> tuple[list[str], tuple[str, ...]]:
    """The columns and the calendar terms that `--future` names. A column's name goes first."""
    spelt = {name.casefold(): name for name in columns} | {name: name for name in columns}

    def column(name: str) -> str | None:
        return spelt.get(name.strip(), spelt.get(name.strip().casefold()))

    found, terms = [], []
    for name in (part for one in asked for part in ([one] if column(one) else one.split(","))):
        if own := column(name):
            found.append(own)
        elif (term := as_term(name)) is None:
            raise UserError(
                f"--future names {quoted(name)}, which the data lacks. Its columns are "
                f"{listed(columns, 20)}, and the calendar gives {', '.join(FIELDS)} and "
                f"{HOLIDAYS}:COUNTRY."
            )
        elif not has_dates:
            raise UserError(f"--future {term} needs dates, and the data has none.")
        else:
            terms.append(term)
    # In one order, so that it does not matter how they were given.
    return sorted(set(found)), tuple(sorted(set(terms)))


def shaped(series: Series, pooled: bool, future: Sequence[str]) -> Series:
    """With the channels `future` as known inputs, and each other channel a series if `pooled`."""
    notes, before = list(series.notes), series
    if future and series.known is None:
        columns, terms = named_inputs(future, series.channels, series.clock is not None)
        if len(columns) == len(series.channels):
            raise UserError("--future names every column, which leaves nothing to forecast.")
        values, numbers = series.select(columns).values, (None,) * len(columns)
        known = Known(tuple(columns), numbers, values, series.spans, terms)
        series = series.select([name for name in series.channels if name not in columns])
        series = trimmed(dataclasses.replace(series, known=known), notes)
    if pooled and series.panel is None:
        rows, count = series.values.shape
        panel = Panel(series.channels, np.full(count, rows), np.zeros(count, np.int64))
        values, name = series.values.T.reshape(-1, 1), series.channels[0] if count == 1 else VALUE
        series = dataclasses.replace(series, values=values, channels=(name,), panel=panel)
        series = trimmed(series, notes)
    if series is before:
        return series
    if series.benchmark:
        notes.append(
            "This is not the papers' problem, so it is split and trained like your own data."
        )
    return dataclasses.replace(series, benchmark=None, notes=tuple(notes))


def trimmed(series: Series, notes: list[str]) -> Series:
    """Without the empty rows that are its future, or that lie around a pooled series."""
    has_values = not np.isnan(series.values).all()
    if not has_values and series.known:
        raise UserError(
            "The data has no value to forecast from. Give the last rows that have one, and then "
            "the rows of the future."
        )
    if not (has_values and (series.panel or series.known)):
        return series
    spans = series.spans
    filled = spans.filled(series.values)
    is_empty = filled.lengths == 0
    ahead = (spans.ends - filled.ends)[~is_empty].sum()
    if ahead and series.known:
        notes.append(f"Took {counted(ahead, 'row')} after the last value as the future.")
    elif ahead:
        notes.append(f"Left out {counted(ahead, 'row')} after the last value of a series.")
    if series.panel is None:
        return dataclasses.replace(series, values=series.values[: filled.ends[0]])
    lost, filled = spans.only(is_empty).labels, filled.only(~is_empty)
    if lost:
        notes.append(f"Left out {len(lost):,} series without any value: {listed(lost)}.")
    return dataclasses.replace(series.on(filled), left_out=(*series.left_out, *lost))
