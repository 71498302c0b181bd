"""Where a series is split, when the user says so or the usual shares leave no room."""

import contextlib
import datetime
import math
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from tsjax.data.anchors import own_times
from tsjax.data.panel import Whole
from tsjax.data.pool import shared_lengths, usual_ends
from tsjax.data.series import Series
from tsjax.data.splits import Splits
from tsjax.errors import UserError
from tsjax.wording import quoted

_FORMS = (
    "--split takes three shares like 0.8,0.1,0.1, or the first times of the validation and the "
    "test rows like 2023-01-01,2023-07-01"
)


def asked_splits(series: Series, split: Any) -> Splits | Whole:
    """From three shares or two times, as a sequence or as text with commas.

    Pooled series get a row each, as in `Pool.ends`.
    """
    parts = split.split(",") if isinstance(split, str) else split
    if not isinstance(parts, Sequence | np.ndarray | pd.Index) or len(parts) not in (2, 3):
        raise UserError(f"{_FORMS}, not {quoted(split)}.")
    spans = series.spans
    if len(parts) == 3:
        lengths = shared_lengths(series) if series.panel else spans.lengths
        ends = np.array([_by_shares(n, parts).ends for n in lengths.tolist()])
    else:
        ends = np.column_stack([*(_first_rows(series, time) for time in parts), spans.lengths])
    if not ((ends[:, 0] > 0) & (ends[:, 0] < ends[:, 1])).any():
        empty = "validation" if ends[:, 0].any() else "training"
        span = ""
        if series.clock and len(parts) == 2:
            first, last = series.clock.at(np.array([spans.firsts.min(), spans.ends.max() - 1]))
            span = f" Its times run from {first} to {last}, and the two of --split must rise."
        raise UserError(f"That --split leaves {series.name} no {empty} rows.{span}")
    return ends if series.panel else Splits(*ends[0].tolist())


def untested_lengths(series: Series, split: Any) -> Whole:
    """How many rows each series has before its test rows, under `split` or any usual one."""
    if split is not None:
        with contextlib.suppress(UserError):  # It is raised again when the series is split.
            asked = asked_splits(series, split)
            return np.array([asked.val_end]) if isinstance(asked, Splits) else asked[:, 1]
    if series.panel:
        return usual_ends(shared_lengths(series))[:, 1]
    return np.array([Splits.never_tested(len(series.values))])


def spelt(split: Any) -> str:
    """As the flag takes it."""
    return split if isinstance(split, str) else ",".join(map(str, split))


def _by_shares(rows: int, parts: Any) -> Splits:
    try:
        shares = [float(part) for part in parts]
    except (TypeError, ValueError):
        raise UserError(f"{_FORMS}, not {quoted(spelt(parts))}.") from None
    if not (all(share >= 0 for share in shares) and math.isclose(sum(shares), 1, abs_tol=1e-6)):
        given = ", ".join(f"{share:g}" for share in shares)
        raise UserError(f"The shares of --split must be at least 0 and add up to 1, not {given}.")
    if not shares[1]:
        raise UserError("--split needs a validation share above 0, since models are chosen on it.")
    return Splits.by_ratio(rows, shares[0], shares[2])


def _first_rows(series: Series, time: Any) -> Whole:
    """Each series' first row at or after `time`, or its number of rows if there is none."""
    is_year = isinstance(time, numbers.Integral)
    text = str(time).strip()
    try:
        if isinstance(time, datetime.date | np.datetime64):
            stamp = pd.Timestamp(time)
        else:  # Only ISO dates, since 01/02/2023 has two readings.
            stamp = pd.to_datetime(text if is_year else time.strip(), format="ISO8601")
    except (AttributeError, ValueError):
        stamp = pd.NaT
    if stamp is pd.NaT:
        raise UserError(f"{_FORMS}. {quoted(text)} is no such time.")
    if series.clock is None:
        raise UserError(f"{series.name} has no timestamps, so give --split as three shares.")
    spans = series.spans
    times = own_times(
        series.clock, series.form.anchors, spans.labels, spans.codes, spans.clock_rows
    )
    if stamp.tz is not None and times.tz is None:
        raise UserError(f"The times of {series.name} have no zone, so give --split without one.")
    earlier = np.asarray((times if stamp.tz else times.tz_localize(None)) < stamp)
    return spans.sums(earlier[:, None])[:, 0].astype(np.int64)


def roomy_splits(rows: int, horizon: int, least: int) -> Splits:
    """The usual splits if they leave `least` training rows, and `horizon` rows in each other.

    Otherwise validation and test each get one horizon, if that leaves `least` rows and half of the
    series for training. A shorter series goes without test rows, and validates on up to a quarter
    of its rows but at least a horizon. One that is shorter still has training rows only.
    """
    usual = Splits.for_rows(rows)
    if usual.train_end >= least and usual.hold(0, horizon):
        return usual
    if rows - 2 * horizon >= max(least, rows / 2):
        return Splits(rows - 2 * horizon, rows - horizon, rows)
    if rows - horizon >= least:
        return Splits(max(least, rows - max(horizon, rows // 4)), rows, rows)
    return Splits(rows, rows, rows)
