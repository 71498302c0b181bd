"""Takes the calendar out of what a model reads, and puts it back into what it forecasts.

The model then sees a regular series, in which a day always has the same number of steps and no date
is special. The functions take arrays of NumPy or of JAX.
"""

import dataclasses
import functools
import hashlib
import json
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from tsjax.data.almanac.terms import HOURS, TERMS, Day
from tsjax.data.wall_clock import WallClock

CLOSED = 0.3
"""A value with a factor below this, as on a day of closure, says little of an ordinary day."""

Counts = NDArray[np.int32]


class Table(NamedTuple):
    """The effects of one term."""

    term: str
    width: int
    """The one of the term's `widths` that it was measured with."""
    effects: NDArray[np.float32]
    """(kind of day, channel). For a channel that `multiplies`, they are logarithms of factors."""
    helps: Counts = np.zeros(0, np.int32)
    """For each channel: 1 if it has effects, and else 0."""
    days: Counts = np.zeros(0, np.int32)
    """For public holidays, which follow no rule: the days since 1970 that have one, rising."""
    kinds: Counts = np.zeros(0, np.int32)
    """The kind of each of those. Every other day is of kind 0."""

    def kind(self, days: Any) -> Any:
        if self.term in TERMS:
            return TERMS[self.term].kind(Day.of(days))
        xp = days.__array_namespace__()
        places = xp.searchsorted(xp.asarray(self.days), days).clip(0, len(self.days) - 1)
        return xp.asarray(self.kinds)[places] * (xp.asarray(self.days)[places] == days)


class Changes(NamedTuple):
    """The changes of the local clock, as for daylight saving."""

    rows: Counts
    ahead: Counts
    """The steps by which it is ahead of the first row's: before any change, and after each."""
    day: int
    """In steps."""

    def local(self, rows: Any) -> Any:
        """The steps on the local clock from the first row to these."""
        xp = rows.__array_namespace__()
        return rows + xp.asarray(self.ahead)[xp.searchsorted(self.rows, rows, side="right")]

    def row(self, local: Any) -> Any:
        """The inverse of `local`. A skipped or repeated time gets the earlier row that suits it."""
        xp, firsts = local.__array_namespace__(), self.rows + self.ahead[:-1]
        return local - xp.asarray(self.ahead)[xp.searchsorted(firsts, local, side="right")]

    def within(self, places: Any, size: Any) -> Any:
        """Places in a window. One that lies outside moves by a day, or else to the edge."""
        xp = places.__array_namespace__()
        moved = places + self.day * ((places < 0).astype(np.int32) - (places >= size))
        return xp.where((moved >= 0) & (moved < size), moved, places.clip(0, size - 1))


@dataclasses.dataclass(frozen=True, eq=False)
class Almanac:
    """Its values are standardised. Two with the same content are equal, and share programs."""

    clock: WallClock
    changes: Changes | None
    tables: tuple[Table, ...]
    zero: NDArray[np.float32]
    """Each channel's true zero."""
    multiplies: NDArray[np.bool_]
    """For each channel: whether its effects are factors. If not, they are added."""

    @property
    def terms(self) -> tuple[str, ...]:
        return (HOURS,) * bool(self.changes) + tuple(table.term for table in self.tables)

    def only(self, terms: Collection[str], channels: Sequence[int]) -> Self:
        kept = list(channels)
        wanted = (table for table in self.tables if table.term in terms)
        tables = (t._replace(effects=t.effects[:, kept], helps=t.helps[kept]) for t in wanted)
        changes = self.changes if HOURS in terms else None
        return type(self)(self.clock, changes, (*tables,), self.zero[kept], self.multiplies[kept])

    def effects(self, rows: Any) -> tuple[Any, Any]:
        """The (..., channel, step) factors and addends of the (..., step) rows."""
        xp, days = rows.__array_namespace__(), self.clock.days(rows)
        total: Any = sum(xp.asarray(table.effects)[table.kind(days)] for table in self.tables)
        both = xp.exp(total * self.multiplies), total * ~self.multiplies
        return both[0].swapaxes(-1, -2), both[1].swapaxes(-1, -2)

    def without_effects(self, x: Any, rows: Any) -> Any:
        """(..., channel, step) values as they would have been on ordinary days."""
        xp, zero = x.__array_namespace__(), self.zero[:, None]
        factors, addends = self.effects(rows)
        return xp.where(factors < CLOSED, np.nan, zero + (x - addends - zero) / factors)

    def regular(self, x: Any, origins: Any, known: Any, horizon: Any) -> tuple[Any, Any, Any]:
        """The windows, origins and known inputs that the model is given in place of these."""
        xp, lookback = x.__array_namespace__(), x.shape[-1]
        if self.tables:
            plain = self.without_effects(x, origins[:, None] + np.arange(-lookback, 0, dtype="i4"))
            level = xp.nan_to_num(xp.nanmean(plain, -1, keepdims=True))
            x = xp.where(xp.isnan(plain) & ~xp.isnan(x), level, plain)
        if not (changes := self.changes):
            return x, origins, known
        local = changes.local(origins)

        def on_local_clock(windows: Any, size: Any) -> Any:
            steps = np.arange(windows.shape[-1], dtype=np.int32) - lookback
            places = changes.row(local[:, None] + steps) - origins[:, None] + lookback
            return xp.take_along_axis(windows, changes.within(places, size)[:, None], -1)

        known = None if known is None else on_local_clock(known, lookback + horizon)
        return on_local_clock(x, lookback), local, known

    def restored(self, y: Any, x: Any, origins: Any, horizon: Any) -> Any:
        """From the model's forecast of the `regular` window `x` to that of the real steps."""
        xp, rows = y.__array_namespace__(), origins[:, None] + np.arange(y.shape[-1], dtype="i4")
        if changes := self.changes:
            # When the clock goes forward, the last steps lie beyond those that were forecast.
            places, lookback = (changes.local(rows) - changes.local(origins)[:, None]), x.shape[-1]
            moved = changes.within(places.clip(0) + lookback, lookback + horizon)
            found = xp.take_along_axis(xp.concat([x, y], axis=-1), moved[:, None], -1)
            nearest = xp.take_along_axis(y, places.clip(0, horizon - 1)[:, None], -1)
            y = xp.where(xp.isnan(found), nearest, found)
        if not self.tables:
            return y
        (factors, addends), zero = self.effects(rows), self.zero[:, None]
        return zero + (y - zero) * factors + addends

    def to_json(self) -> dict[str, Any]:
        """It leaves out the clock, which is stored with the series."""

        def plain(part: Any) -> dict[str, Any]:
            return {name: np.asarray(value).tolist() for name, value in part._asdict().items()}

        return {
            "changes": self.changes and plain(self.changes),
            "tables": list(map(plain, self.tables)),
            "zero": self.zero.tolist(),
            "multiplies": self.multiplies.tolist(),
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any], clock: WallClock) -> Self:
        def arrays(part: dict[str, Any]) -> dict[str, Any]:
            lists = (name for name, value in part.items() if isinstance(value, list))
            return part | {n: np.array(part[n], "f4" if n == "effects" else "i4") for n in lists}

        changes = stored["changes"] and Changes(**arrays(stored["changes"]))
        tables = tuple(Table(**arrays(table)) for table in stored["tables"])
        zero, multiplies = np.array(stored["zero"], "f4"), np.array(stored["multiplies"], bool)
        return cls(clock, changes, tables, zero, multiplies)

    @functools.cached_property
    def digest(self) -> str:
        content = json.dumps([self.to_json(), dataclasses.astuple(self.clock)])
        return hashlib.sha256(content.encode()).hexdigest()

    def __hash__(self) -> int:
        return hash(self.digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Almanac) and self.digest == other.digest
