"""Duplicates, gaps, sentinels and dead channels: what is done about each, and a note of it."""

import contextlib

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tsjax.data.read.tables.raw import is_unnamed
from tsjax.data.read.times.place_rows import Placement
from tsjax.errors import UserError
from tsjax.wording import counted, listed

_NINES = (999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 99999.9, 999999, 9999999)
_LOW_SENTINELS = (*(-value for value in _NINES), -999.25, -8888, -32767, -32768)
_OTHER_SENTINELS = (*_NINES, -99, -99.9, -99.99, 32767, 65535)
_FILL_VALUE = 1e30


def blank_sentinels(
    values: NDArray[np.float64],
    names: list[str],
    grid: Placement,
    training: NDArray[np.bool_],
    given: tuple[str, ...] | None,
    notes: list[str],
) -> None:
    """Sets to NaN, in place, the table's cells that stand for "no value"."""
    if (infinite := np.isinf(values)).any():
        notes.append(f"Treated {counted(infinite.sum(), 'infinite value')} as missing.")
        values[infinite] = np.nan
    order = np.argsort(grid.rows, kind="stable")
    training = training[order]
    found: dict[float, dict[str, int]] = {}
    for column, name in zip(values.T, names, strict=True):
        ordered = column[order]
        hits = _sentinels(ordered, training) if given is None else np.isin(ordered, _numeric(given))
        for value, count in zip(*np.unique(ordered[hits], return_counts=True), strict=True):
            found.setdefault(value, {})[name] = count
        column[order[hits]] = np.nan
    for value, counts in found.items():
        notes.append(
            f"Treated {counted(sum(counts.values()), 'cell')} of {value:.10g} in {listed(counts)} "
            f"as missing{'' if given else '; --missing none keeps them'}."
        )


def _numeric(given: tuple[str, ...]) -> list[float]:
    numbers = []
    for value in given:
        with contextlib.suppress(ValueError):
            numbers.append(float(value.replace(",", ".")))
    return numbers


def _sentinels(column: NDArray[np.float64], training: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Customary codes that are far from the training rows' range and from the value before."""
    low = np.isin(column, _LOW_SENTINELS) | (np.abs(column) >= _FILL_VALUE)
    suspect = low | np.isin(column, _OTHER_SENTINELS)
    if not suspect.any():
        return suspect
    ordinary = np.where(suspect, np.nan, column)
    known = ordinary[training & ~np.isnan(ordinary)]
    if not len(known):
        return low
    lowest, highest = known.min(), known.max()
    # A true value is far likelier to be 999 than -999, so it takes more to condemn it.
    margin = np.where(low, 0.25, 3.0) * (highest - lowest)
    outside = (column < lowest - margin) | (column > highest + margin)
    # A series that grows past its training range passes through 999 without a jump.
    continues = np.abs(column - pd.Series(ordinary).ffill().to_numpy()) <= margin
    return suspect & ((outside & ~continues) | (low & (column < 0) & (lowest >= 0)))


def place_rows(
    values: NDArray[np.float64], series: NDArray[np.int64], grid: Placement, notes: list[str]
) -> NDArray[np.float64]:
    """The table's values as (step, series × column). Rows of one step and series are averaged."""
    count = int(series.max()) + 1
    slots = grid.rows * count + series
    placed = np.full((grid.length * count, values.shape[1]), np.nan)
    placed[slots] = values
    shared = np.bincount(slots)[slots] > 1
    if shared.any():
        groups = pd.DataFrame(values[shared]).groupby(slots[shared])
        lowest = groups.min()
        differ = groups.max() > lowest
        placed[lowest.index] = groups.mean().where(differ, lowest)
        if not grid.averaged:
            conflicts = lowest.index[differ.any(axis="columns")].to_numpy()
            if len(conflicts) > max(3, 0.2 * len(np.unique(slots))):
                raise UserError(
                    f"{len(conflicts):,} times have several rows with different values, such as "
                    f"{grid.label(conflicts[0] // count)}. For a long table pass --id-column; for "
                    "separate date and time columns --time-column DATE,TIME; to average the rows, "
                    "--frequency."
                )
            notes.append(
                f"Merged {counted(shared.sum() - len(lowest), 'duplicate row')}, first at "
                f"{grid.label(lowest.index[0] // count)}; "
                + ("averaged where they differ." if len(conflicts) else "their values agree.")
                + _daylight_saving_hint(grid, conflicts // count)
            )
    _note_gaps(grid, notes)
    return placed.reshape(grid.length, -1)


def _note_gaps(grid: Placement, notes: list[str]) -> None:
    taken = np.flatnonzero(np.bincount(grid.rows))
    gaps = np.diff(taken) - 1
    if gaps.any():
        notes.append(
            f"Added {counted(gaps.sum(), 'empty row')} for {counted((gaps > 0).sum(), 'gap')}; "
            f"the longest has {counted(gaps.max(), 'step')} "
            f"from {grid.label(taken[gaps.argmax()] + 1)}."
            + _daylight_saving_hint(grid, taken[:-1][gaps > 0] + 1)
        )


def _daylight_saving_hint(grid: Placement, rows: NDArray[np.int64]) -> str:
    if grid.clock is None or grid.clock.start.tz is not None or not len(rows):
        return ""
    times = grid.clock.at(grid.on_clock(rows))
    changes = (
        (times.day_of_week == 6) & times.hour.isin([1, 2, 3]) & times.month.isin([3, 4, 10, 11])
    )
    return " If the clocks changed then, pass --timezone." if changes.any() else ""


def live_channels(
    values: NDArray[np.float64], names: list[str], notes: list[str]
) -> tuple[NDArray[np.float64], tuple[str, ...]]:
    """Drops empty channels. Constant ones stay: a short file may catch a channel at rest."""
    labels = np.array(names, dtype=object)
    empty = np.isnan(values).all(axis=0)
    if empty.all():
        raise UserError("Every value is missing. Check the file, or pass --missing none.")
    if named := [name for name in labels[empty] if not is_unnamed(name)]:
        notes.append(f"Dropped {counted(len(named), 'empty column')}: {listed(named)}.")
    if empty.any():
        values, labels = np.ascontiguousarray(values[:, ~empty]), labels[~empty]
    constant = np.nanmin(values, axis=0) == np.nanmax(values, axis=0)
    if constant.any():
        notes.append(
            f"Kept {counted(constant.sum(), 'constant channel')}: {listed(labels[constant])}."
        )
    if missing := np.isnan(values).sum():
        notes.append(
            f"{counted(missing, 'missing cell')}: as inputs they are filled from the past, as "
            "targets they count in neither loss nor score."
        )
    return values, tuple(labels)
