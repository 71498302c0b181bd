"""Which pooled series are earlier ones under other names, by their values."""

import dataclasses

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tsjax.data.panel import Panel
from tsjax.data.scheme import Values
from tsjax.forecast.history.overlap import EVIDENCE

_CHANGES_IN_A_MARK = 4
_AGREEMENT = 0.9
"""A few revised values do not make it another series."""


def under_stored_names(run: Panel, stored: Values, panel: Panel, values: Values) -> Panel:
    """`panel`, with the label of the run's series on each that has its values at the same times.

    Only changes of value count, since series of mostly zeros agree at most times.
    """
    known = _marks(run, stored).drop_duplicates("mark")
    pairs = _marks(panel, values).merge(known, on="mark", suffixes=("", "_stored"))
    likeliest = pairs.value_counts(["code", "code_stored"]).reset_index().drop_duplicates("code")
    labels = np.array(panel.labels, object)
    labels[likeliest["code"]] = np.array(run.labels, object)[likeliest["code_stored"]]
    before = run.moved(stored, dataclasses.replace(panel, labels=tuple(labels)))
    is_shared = ~(np.isnan(before) | np.isnan(values)).all(axis=1)
    is_change = is_shared & (_changes(panel, before) | _changes(panel, values))
    counted = [is_shared, is_change, is_change & (_digests(before) == _digests(values))]
    shared, changes, agreed = panel.sums(np.column_stack(counted)).T
    is_same = (agreed >= _AGREEMENT * changes) & (agreed >= np.minimum(EVIDENCE, shared / 2))
    labels = np.where(is_same, labels, np.array(panel.labels, object))
    return dataclasses.replace(panel, labels=tuple(labels))


def _marks(panel: Panel, values: Values) -> pd.DataFrame:
    """A digest of each few successive changes and their times, with the code of their series."""
    rows = np.flatnonzero(_changes(panel, values))
    each, codes = _digests(np.column_stack([panel.clock_rows, values])[rows]), panel.codes[rows]
    spans = np.arange(len(rows) - _CHANGES_IN_A_MARK + 1)[:, None] + np.arange(_CHANGES_IN_A_MARK)
    spans = spans[codes[spans[:, 0]] == codes[spans[:, -1]]]
    return pd.DataFrame({"mark": each[spans].sum(axis=1), "code": codes[spans[:, 0]]})


def _changes(panel: Panel, values: Values) -> NDArray[np.bool_]:
    """The rows that have a value, and differ from the row before."""
    digests = _digests(values)
    return (digests != np.roll(digests, 1)) & (panel.since > 0) & ~np.isnan(values).all(axis=1)


def _digests(values: Values) -> NDArray[np.uint64]:
    """One for each row. NaN and zero each have several bit patterns, which count as one."""
    canonical = pd.DataFrame(np.where(np.isnan(values), np.nan, values + 0.0))
    return pd.util.hash_pandas_object(canonical, index=False).to_numpy(np.uint64)
