"""Sentinels and dead channels: what is done about each, and a note of it."""

import contextlib

import numpy as np
import pandas as pd

from tsjax.data.read.tables.raw import Mask, Table, Values, is_unnamed
from tsjax.data.read.times.placement import Placement
from tsjax.errors import UserError
from tsjax.wording import counted, listed

_NINES = (999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 99999.9, 999999, 9999999)
_LOW_SENTINELS = (*(-value for value in _NINES), -999.25, -8888, -32767, -32768)
_OTHER_SENTINELS = (*_NINES, -99, -99.9, -99.99, 32767, 65535)
_FILL_VALUE = 1e30


def blank_sentinels(
    table: Table, values: Values, names: list[str], grid: Placement, training: Mask
) -> None:
    """Sets to NaN, in place, the table's cells that stand for "no value"."""
    if (infinite := np.isinf(values)).any():
        table.note(f"Treated {counted(infinite.sum(), 'infinite value')} as missing.")
        values[infinite] = np.nan
    order = np.argsort(grid.rows, kind="stable")
    training, given = training[order], table.options.missing
    found: dict[float, dict[str, int]] = {}
    for column, name in zip(values.T, names, strict=True):
        ordered = column[order]
        hits = _sentinels(ordered, training) if given is None else np.isin(ordered, _numeric(given))
        for value, count in zip(*np.unique(ordered[hits], return_counts=True), strict=True):
            found.setdefault(value, {})[name] = count
        column[order[hits]] = np.nan
    for value, counts in found.items():
        table.note(
            f"Treated {counted(sum(counts.values()), 'cell')} of {value:.10g} in {listed(counts)} "
            f"as missing{'' if given else '; --missing none keeps them'}."
        )


def _numeric(given: tuple[str, ...]) -> list[float]:
    numbers = []
    for value in given:
        with contextlib.suppress(ValueError):
            numbers.append(float(value.replace(",", ".")))
    return numbers


def _sentinels(column: Values, training: Mask) -> Mask:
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


def live_channels(
    values: Values, names: list[str], notes: list[str]
) -> tuple[Values, tuple[str, ...]]:
    """Drops empty channels. Constant ones stay: a short file may catch a channel at rest."""
    labels = np.array(names, dtype=object)
    empty = np.isnan(values).all(axis=0)
    if empty.all():
        raise UserError("Every value is missing. Check the file, or pass --missing none.")
    if named := [name for name in labels[empty] if not is_unnamed(name)]:
        notes.append(f"Dropped {counted(len(named), 'empty column')}: {listed(named)}.")
    if empty.any():
        values, labels = np.ascontiguousarray(values[:, ~empty]), labels[~empty]
    if constant := list(labels[np.nanmin(values, axis=0) == np.nanmax(values, axis=0)]):
        notes.append(f"Kept {counted(len(constant), 'constant channel')}: {listed(constant)}.")
    if missing := np.isnan(values).sum():
        notes.append(
            f"{counted(missing, 'missing cell')}: as inputs they are filled from the past, as "
            "targets they count in neither loss nor score."
        )
    return values, tuple(labels)
