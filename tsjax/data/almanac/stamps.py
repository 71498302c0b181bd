"""Tells whether weeks are stamped with their first day or their last."""

import dataclasses
import re
import warnings
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tsjax.data.calendar_terms import FIELDS, term_values
from tsjax.data.series import Series

_SAYS_END = re.compile(r"(?i)(?<![a-z])(end|ending|ended|ends|we|w/e)(?![a-z])|week_?end")
_CLEARLY = 3.0
"""The values decide if one reading leads the other by so many standard errors."""


def with_stamps_placed(series: Series, values: NDArray[np.floating]) -> Series:
    """The series with a note on where its holidays fall, if its steps are of several days.

    They fall where they best explain the `values`, which are NaN in the test rows.
    Failing that, the name of the time column decides.
    """
    known, clock, rows = series.known, series.clock, series.spans.clock_rows
    terms = [term for term in known.terms if term not in FIELDS] if known else []
    if not (known and clock and terms and clock.frequency.endswith("D") and clock.step.days > 1):
        return series
    starting, ending = (
        _evidence(sum(term_values(term, clock, rows, at_ends) for term in terms), values, rows)
        for at_ends in (False, True)
    )
    is_clear = abs(ending - starting) > _CLEARLY
    at_ends = bool(ending > starting if is_clear else _SAYS_END.search(clock.column))
    why = "the values show" if is_clear else "its name suggests" if at_ends else "is usual"
    note = f"For holidays, each step {'ends' if at_ends else 'starts'} at its time, as {why}."
    known = dataclasses.replace(known, at_ends=at_ends)
    return dataclasses.replace(series, known=known, notes=(*series.notes, note))


def _evidence(counts: Any, values: NDArray[np.floating], rows: NDArray[np.int64]) -> float:
    """The largest t-statistic of a channel's week-to-week departures on those of `counts`."""
    table = pd.DataFrame(np.column_stack([counts, values]))
    table = (table - table.rolling(5, center=True, min_periods=3).median()).groupby(rows).median()
    holidays, steps = table.pop(0), table.count().max()
    table = table.clip(table.quantile(0.02), table.quantile(0.98), axis="columns")
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # One may be constant.
        squared = table.corrwith(holidays).fillna(0).pow(2).max()
    return float(np.sqrt(steps * squared / max(1 - squared, 1e-6)))
