"""Standardised rows of a model's inputs, and the windows that can be cut from them."""

import dataclasses
import functools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Origins = NDArray[np.int32]
SomeOrigins = range | Origins


def as_array(origins: SomeOrigins) -> Origins:
    if isinstance(origins, range):
        return np.arange(origins.start, origins.stop, origins.step, dtype=np.int32)
    return origins


def fill_forward(
    values: NDArray[np.floating], starts: NDArray[Any] | None = None, empty: float = 0.0
) -> NDArray[np.floating]:
    """Replaces each NaN of standardised (time, channel) values by the last value before it.

    Before a channel's first observation there is none, and the fill is `empty`: the training mean.
    `starts` are the rows at which pooled series begin, and no value crosses one.
    """
    missing = np.isnan(values)
    if not missing.any():
        return values
    if starts is not None:
        missing[starts] = False
    latest = np.where(missing, 0, np.arange(len(values))[:, None])
    filled = np.take_along_axis(values, np.maximum.accumulate(latest, axis=0), axis=0)
    filled[np.isnan(filled)] = empty
    return filled


def cut(values: NDArray[Any], starts: NDArray[np.int32], steps: int) -> NDArray[Any]:
    """From (time, channel) to (window, channel, step), with NaN beyond either end."""
    rows = starts[:, None] + np.arange(steps)
    return _taken(values, rows, (rows >= 0) & (rows < len(values)))


def _taken(values: NDArray[Any], rows: NDArray[Any], real: Any = None) -> NDArray[Any]:
    windows = values.take(rows, axis=0, mode="clip")
    windows = windows if real is None else np.where(real[..., None], windows, np.nan)
    return np.ascontiguousarray(windows.swapaxes(1, 2))


class Tape(NamedTuple):
    """Keeps each window of pooled series inside its own series. It works in NumPy and in JAX."""

    since: Any
    """For each row: how many rows of its series lie before it."""
    left: Any
    """For each row: how many rows its split has from it on."""
    clock_row: Any
    season: Any

    def before(self, origins: Any, steps: int) -> tuple[Any, Any]:
        """The (window, step) rows of a look-back, and which of them are real.

        One that reaches before its series repeats the first season, or the first row if there is
        no whole season yet.
        """
        back, since = np.arange(steps, 0, -1, dtype=np.int32), self.since[origins][:, None]
        lacking = (back - since) * (back > since)
        cycle = 1 + (self.season - 1) * (since >= self.season)
        return origins[:, None] - back - (-lacking // cycle) * cycle, lacking == 0

    def after(self, origins: Any, steps: int) -> tuple[Any, Any]:
        """Likewise for a horizon. One that reaches beyond its split repeats the last row."""
        ahead, last = np.arange(steps, dtype=np.int32), self.left[origins][:, None] - 1
        return origins[:, None] + ahead - (ahead - last) * (ahead > last), ahead <= last


@dataclasses.dataclass(frozen=True, eq=False)
class Past:
    values: NDArray[np.floating]
    """(time, input), with NaN where there is no value."""
    first: int = 0
    """The number of its first row, counted from the first training row."""
    known: NDArray[np.float32] | None = None
    """(time, feature) of the inputs that are known in advance. It may run on past the values."""
    tape: Tape | None = None

    @property
    def end(self) -> int:
        return self.first + len(self.values)

    @functools.cached_property
    def _filled(self) -> NDArray[np.floating]:
        return fill_forward(self.values, self.tape and np.flatnonzero(self.tape.since == 0))

    def windows(self, origins: Origins, steps: int) -> tuple[NDArray[Any], NDArray[np.bool_]]:
        """The filled rows before each origin as (window, input, step), and which had a value."""
        if self.tape:
            rows, real = self.tape.before(origins, steps)
            return _taken(self._filled, rows), ~np.isnan(_taken(self.values, rows, real))
        starts = origins - steps - self.first
        seen = ~np.isnan(cut(self.values, starts, steps))
        return np.nan_to_num(cut(self._filled, starts, steps), posinf=np.inf, neginf=-np.inf), seen

    def targets(self, origins: Origins, steps: int, end: int | None = None) -> NDArray[Any]:
        """The rows from each origin on. One that is missing, or at row `end` or later, is NaN."""
        if self.tape:
            return _taken(self.values, *self.tape.after(origins, steps))
        known = self.values if end is None else self.values[: end - self.first]
        return cut(known, origins - self.first, steps)

    def features(self, origins: Origins, lookback: int, horizon: int) -> NDArray[Any] | None:
        """`known` over each look-back and horizon, as (window, feature, step)."""
        if self.known is None:
            return None
        if self.tape:
            parts = self.tape.before(origins, lookback), self.tape.after(origins, horizon)
            return _taken(self.known, np.hstack([rows for rows, _ in parts]))
        return _taken(self.known, origins[:, None] - self.first + np.arange(-lookback, horizon))

    def phases(self, origins: Origins) -> Origins:
        """The origins as a model takes them: in steps from the clock's first row."""
        return self.tape.clock_row[origins] if self.tape else origins
