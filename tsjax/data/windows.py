"""Cuts windows out of a panel's rows, with NumPy on the host and with JAX in a program.

A tape says which rows make up a window, and a `Take` fetches them from an array.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Origins = NDArray[np.int32]
"""The row of each window's first forecast step."""
SomeOrigins = range | Origins


def as_array(origins: SomeOrigins) -> Origins:
    if isinstance(origins, range):
        return np.arange(origins.start, origins.stop, origins.step, dtype=np.int32)
    return origins


class Places(NamedTuple):
    """The rows that make up some windows."""

    rows: Any
    """(window, step)."""
    real: Any
    """(window, step): False where a row only stands in for one that the window may not have."""
    starts: Any = None
    """Each window's first row, if all windows are plain slices in which every row is real."""


class Line(NamedTuple):
    """The tape of a single series, whose windows are plain slices."""

    start: Any = None
    """Its first row, if the rows also hold those of other data sets."""

    def places(self, origins: Any, before: int, after: int) -> Places:
        """The `before` rows in front of each origin, and the `after` rows from it on."""
        origins = origins if self.start is None else origins + self.start
        rows = origins[:, None] + np.arange(-before, after, dtype=np.int32)
        return Places(rows, np.ones((1, before + after), bool), origins - before)

    def padded(self, length: int) -> "Line":
        """The tape for so many rows, of which the added ones are never read."""
        return self

    def phases(self, origins: Any) -> Any:
        """The origins as a model takes them, which is in steps from the clock's first row."""
        return origins

    def rows_before(self, origins: Any) -> Any:
        """How many rows of its series lie before each origin."""
        return origins


class Tape(NamedTuple):
    """The tape of series that lie end to end. It keeps each window inside its own series."""

    since: Any
    """For each row: how many rows of its series lie before it."""
    left: Any
    """For each row: how many rows its split has from it on."""
    clock_row: Any
    season: Any

    def places(self, origins: Any, before: int, after: int) -> Places:
        """The `before` rows in front of each origin, and the `after` rows from it on.

        A window that reaches before its series repeats the first season, or the first row if there
        is no whole season yet. One that reaches beyond its split repeats the split's last row.
        """
        offsets = np.arange(-before, after, dtype=np.int32)
        rows, real = origins[:, None] + offsets, True
        if before:
            since = self.since[origins][:, None]
            lacking = (-offsets - since) * (-offsets > since)
            cycle = 1 + (self.season - 1) * (since >= self.season)
            rows, real = rows - (-lacking // cycle) * cycle, lacking == 0
        if after:
            last = self.left[origins][:, None] - 1
            rows, real = rows - (offsets - last) * (offsets > last), (offsets <= last) & real
        return Places(rows, real)

    def padded(self, length: int) -> "Tape":
        by_row = self.since, self.left, self.clock_row
        return Tape._make(
            [*(np.pad(each, (0, length - len(each))) for each in by_row), self.season]
        )

    def phases(self, origins: Any) -> Any:
        return self.clock_row[origins]

    def rows_before(self, origins: Any) -> Any:
        return self.since[origins]


Take = Callable[[Any, Places], Any]
"""Turns a (channel, time) array into (window, channel, step)."""


class Rows(NamedTuple):
    """A standardised panel, as windows are cut from it."""

    values: Any
    """(channel, time), with the gaps filled."""
    observed: Any = None
    """(channel, time): False in the gaps. None if there are none."""
    known: Any = None
    """(feature, time) of the inputs that are known in advance, or None."""
    tape: Line | Tape = Line()
    targets: Any = None
    """(channel, time), where forecasts are compared with other values than models read."""
    counts: Any = None
    """(channel, time): which of the targets count, unless all that are `observed` do."""

    @classmethod
    def end_to_end(cls, parts: Sequence["Rows"], length: int) -> "Rows":
        """Several data sets of one shape, or just one, and then zeros up to the length."""

        def joined(arrays: Sequence[Any]) -> Any:
            if arrays[0] is None:
                return None
            room = length - sum(array.shape[1] for array in arrays)
            return np.hstack([*arrays, np.zeros((len(arrays[0]), room), arrays[0].dtype)])

        if any(part.targets is not None for part in parts):
            parts = [part._replace(targets=part.scored(slice(None)).values) for part in parts]
        if any(part.counts is not None for part in parts):
            parts = [part._replace(counts=part._counted()) for part in parts]
        values, observed, known, tapes, targets, counts = zip(*parts, strict=True)
        read = joined(values), joined(observed), joined(known)
        return cls(*read, tapes[0].padded(length), joined(targets), joined(counts))

    def from_row(self, start: Any) -> "Rows":
        """The one of the data sets `end_to_end` that starts there. None is for a lone one."""
        return self if start is None else self._replace(tape=Line(start))

    def scored(self, channels: slice) -> "Rows":
        """The rows that the forecasts of these channels are compared with."""
        values = self.values if self.targets is None else self.targets
        seen = self.observed if self.counts is None else self.counts
        return Rows(values[channels], None if seen is None else seen[channels], tape=self.tape)

    def _counted(self) -> Any:
        seen = self.scored(slice(None)).observed
        return np.ones(self.values.shape, bool) if seen is None else seen

    def cut(self, take: Take, origins: Any, before: int, after: int) -> tuple[Any, Any]:
        """The (window, channel, step) values around each origin, and which were observed.

        The mask may lack the size of an axis along which it does not change.
        """
        places = self.tape.places(origins, before, after)
        seen = places.real[:, None]
        seen = seen if self.observed is None else take(self.observed, places) & seen
        return take(self.values, places), seen

    def features(self, take: Take, origins: Any, before: int, after: int) -> Any:
        """The (window, feature, step) of the known inputs around each origin, or None."""
        if self.known is None:
            return None
        return take(self.known, self.tape.places(origins, before, after))
