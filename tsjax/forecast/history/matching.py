"""Matching the columns and the times of new data to those that a model was trained on."""

import dataclasses
import difflib

import numpy as np

from tsjax.data import Clock, Series
from tsjax.data.panel import Panel
from tsjax.data.series import completed
from tsjax.errors import UserError
from tsjax.forecast.history.timing import in_zone
from tsjax.forecast.notes import note
from tsjax.wording import counted, listed, quoted

_LEAST_SHARED = 3


def matched(series: Series, names: list[str]) -> Series:
    """The model's channels, in its order."""
    given, wanted = set(series.channels), set(names)
    found = ((completed(name, series.channels), name) for name in names if name not in given)
    longer = {full: name for full, name in found if full and full not in wanted}
    if longer:
        note(f"Took {listed(longer)} as {listed(longer.values())}.")
        channels = tuple(longer.get(name, name) for name in series.channels)
        series = dataclasses.replace(series, channels=channels)
    if series.form.absent_is_zero and series.form.ids and not series.panel:
        series = _with_zeros(series, names)
    given = set(series.channels)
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
        note(f"Ignored what the model does not read: {listed(extra)}.")
    return series.select(names)


def _with_zeros(series: Series, names: list[str]) -> Series:
    """A long table has no row of a series that was 0 throughout."""
    absent = [name for name in names if name not in series.channels]
    if not 0 < len(absent) < len(names):
        return series
    note(f"Took {listed(absent)} as 0 throughout, since an absent row means 0.")
    values = np.pad(series.values, ((0, 0), (0, len(absent))))
    return dataclasses.replace(series, values=values, channels=(*series.channels, *absent))


def require_told_apart(stored: Series, series: Series, spans: Panel | None) -> None:
    """Columns that shared a name may have come in another order, unless their values show theirs.

    `spans` places the rows of `series` beside the `stored` ones, if they have a known place.
    """
    form = series.form
    doubtful = [name for name in series.channels if form.columns.get(name, name) in form.repeated]
    if not doubtful:
        return
    if spans is not None:
        old = stored.spans.moved(stored.select(doubtful).values, spans)
        new = series.select(doubtful).values
        shared, same = np.isfinite(old + new).sum(axis=0), np.isclose(old, new).sum(axis=0)
        if ((shared >= _LEAST_SHARED) & (same >= 0.9 * shared)).all():
            return
    raise UserError(
        f"In {series.name}, only their order tells {listed(doubtful)} apart, and no rows that the "
        "run also has confirm it. Give each the name that it has in the run, or sweep on data with "
        "distinct names."
    )


def without_closed(trained: Clock | None, series: Series, zone_named: bool) -> Series:
    """With no values at those times of the week that the `trained` clock leaves out."""
    given = series.clock
    if not (trained and trained.opening and given and given.step == trained.step):
        return series

    def emptied(values: np.ndarray, panel: Panel, say: bool) -> np.ndarray:
        times = in_zone(trained, given.at(panel.clock_rows), zone_named)
        closed = trained.distance(times) > 0.5
        if (lost := closed & np.nan_to_num(values).any(axis=1)).any() and say:
            note(
                f"Warning: ignored {counted(lost.sum(), 'row')} at times of the week that the "
                f"training data never had, first {times[lost][0]}. If the opening hours or the "
                "clocks have changed, sweep again on data that shows it."
            )
        return np.where(closed[:, None], np.nan, values)

    if (known := series.known) and known.columns:
        known = dataclasses.replace(known, values=emptied(known.values, known.panel, False))
    values = emptied(series.values, series.spans, True)
    if np.isnan(values).all():
        raise UserError(
            f"{series.name} has values only at times of the week that the training data never "
            "had. Check its --timezone."
        )
    return dataclasses.replace(series, values=values, known=known)
