"""A forecast as a table: wide, with a column for each series, or long, as the user's own was."""

import dataclasses
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from tsjax.data.scheme import Values
from tsjax.data.shaping import VALUE
from tsjax.errors import UserError, unknown
from tsjax.forecast.floor import Bounds
from tsjax.forecast.history import History
from tsjax.forecast.intervals import level_text
from tsjax.forecast.notes import note
from tsjax.wording import quoted

LAYOUTS = ("wide", "long")
ID = "unique_id"
"""In the long layout of a table that had no column for the series."""
# Series that end at different times leave a wide table mostly empty.
_ROOMY_CELLS, _MOST_EMPTY, _MOST_CELLS = 10**6, 10, 2 * 10**8


def checked_layout(layout: object) -> str | None:
    if layout not in (None, *LAYOUTS):
        raise unknown("--layout", layout, LAYOUTS)
    return None if layout is None else str(layout)


@dataclasses.dataclass(frozen=True, eq=False)
class Outputs:
    """What was forecast: each channel, or each channel of each pooled series."""

    history: History
    values: Values
    """(step, output)."""
    bounds: Bounds

    def laid_out(self, asked: str | None) -> tuple[str, pd.DataFrame]:
        """The layout and its table. It is wide unless that would be both large and mostly empty."""
        times = self.history.times(0, len(self.values))
        cells = times.nunique() * self.values.shape[1] * (1 + 2 * len(self.bounds))
        is_sparse = cells > _ROOMY_CELLS and times.nunique() > _MOST_EMPTY * len(self.values)
        if asked is None and is_sparse:
            note("The series end at such different times that the table is long, not wide.")
            asked = "long"
        if asked == "wide" and is_sparse and cells > _MOST_CELLS:
            raise UserError(
                f"The series end at such different times that a wide table would have {cells:,} "
                "cells, nearly all empty. Pass --layout long."
            )
        return ("long", self._long(times)) if asked == "long" else ("wide", self._wide(times))

    def _each(self) -> Iterator[tuple[str, Values]]:
        """The forecast and its bounds, with the endings of their columns' names."""
        yield "", self.values
        for level, sides in self.bounds.items():
            for side, bound in zip(("lo", "hi"), sides, strict=True):
                yield f"-{side}-{level_text(level)}", bound

    def _wide(self, of_each_series: pd.Index) -> pd.DataFrame:
        (steps, outputs), times = self.values.shape, of_each_series.unique().sort_values()
        rows = times.get_indexer(of_each_series).reshape(-1, steps).T
        rows = np.repeat(rows, outputs // rows.shape[1], axis=1)
        spread = {}
        for ending, values in self._each():
            spread[ending] = np.full((len(times), outputs), np.nan)
            spread[ending][rows, np.arange(outputs)] = values
        named = list(enumerate(self.history.names))
        columns = [(name, spread[""][:, place]) for place, name in named]
        columns += [
            (name + ending, spread[ending][:, place])
            for (place, name), ending in itertools.product(named, list(spread)[1:])
        ]
        if len(times) > steps:
            note("Each series has values at its own times. --layout long has no gaps.")
        *others, first = _distinct([*columns, (str(times.name), times)])
        return pd.DataFrame(dict([first, *others]))

    def _long(self, times: pd.Index) -> pd.DataFrame:
        form, steps = self.history.series.form, len(self.values)
        keys, value_names = zip(*self._places(), strict=True)
        order = {key: place for place, key in enumerate(dict.fromkeys(keys))}
        rows, kinds = np.array([order[key] for key in keys]), np.array(value_names, object)
        ids = pd.DataFrame(list(order), columns=list(form.ids or [ID]))
        columns: list[tuple[str, Any]] = [(name, ids[name].repeat(steps).array) for name in ids]
        columns.append((str(times.name), times[np.arange(len(order) * steps) % len(times)]))
        parts = list(itertools.product(dict.fromkeys(value_names), self._each()))
        for name, (ending, values) in sorted(parts, key=lambda one: bool(one[1][0])):
            spread = np.full((len(order), steps), np.nan)
            spread[rows[kinds == name]] = values.T[kinds == name]
            columns.append((name + ending, spread.ravel()))
        return pd.DataFrame(dict(_distinct(columns)))

    def _places(self) -> Iterator[tuple[tuple[str | int, ...], str]]:
        """Each output's cells in the id columns, and its value column."""
        series, channels = self.history.series, self.history.ensemble.outputs.names
        form = series.form
        if series.panel:
            for label, channel in itertools.product(series.panel.labels, channels):
                yield form.keys.get(label, (label,)), channel
        else:
            yield from ((form.keys.get(n, (n,)), form.columns.get(n, VALUE)) for n in channels)


def _distinct(columns: list[tuple[str, Any]]) -> list[tuple[str, Any]]:
    """An earlier column keeps its name."""
    named: dict[str, Any] = {}
    for name, values in columns:
        numbered = (f"{name}_{number}" for number in itertools.count(2))
        found = next(n for n in itertools.chain([name], numbered) if n not in named)
        if found != name:
            note(f"The name {quoted(name)} is taken, so that column is {quoted(found)}.")
        named[found] = values
    return list(named.items())
