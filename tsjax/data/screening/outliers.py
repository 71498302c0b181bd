"""Finds the few values that lie far outside those before them, for no reason that will return."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from tsjax.data.panel import Whole
from tsjax.data.screening.column import Column, Values, expected

FAR, _VERY_FAR, ABSURD, _IMPOSSIBLE = 3.0, 20.0, 50.0, 1e4
"""Distances from the range of the neighbouring values, as multiples of that range."""
_LEAST_VALUES, _LEAST_WIDTH, _LEAST_NEIGHBOURS = 12, 28, 8
_LONGEST_BURST = 3
"""A longer run of far values is a change of level. Absurd ones may last for half a season,
and impossible ones for nearly two."""
_PEERS, _COMMON = 3, 0.025
_UNEVEN = 0.11
"""By this share, months differ in length, and so do the years from Easter to Easter."""

Features = Callable[[], NDArray[Any] | None]
"""Gives the (row, feature) of a series' inputs that are known in advance, if it has any."""


def outliers(column: Column, features: Features, spared: Values) -> dict[int, float]:
    """By the place of each: the value that stands in for it. None lies in the range `spared`."""
    x, settled = column.values.copy(), column.settled
    width = max(2 * column.season, _LEAST_WIDTH)
    if settled < _LEAST_VALUES or not (usual := _usual_range(x[:settled], width)) > 0:
        return {}
    jumps = np.abs(np.diff(x, prepend=x[1])) > FAR * usual
    peaks, found, shifted = _Peaks(column, width, features), {}, -_LONGEST_BURST - 1
    for place in np.flatnonzero(jumps & ~((x >= spared[0]) & (x <= spared[1]))).tolist():
        is_early = place < _LEAST_NEIGHBOURS
        low, high = trimmed_range(
            x[: min(width, settled)] if is_early else x[max(place - width, 0) : place]
        )
        sign, edge = (1, high) if x[place] > high else (-1, low)
        distances = sign * (x[place : place + width] - edge) / max(high - low, usual)
        if distances[0] <= FAR:
            continue
        is_absurd, seen = distances[0] > ABSURD, max(settled, place + 1)
        longest = width // 4 if is_absurd else _LONGEST_BURST
        longest = width - 2 if distances[0] > _IMPOSSIBLE else longest
        length = int(np.append(distances > max(FAR / 2, distances[0] / 100), False).argmin())
        known = min(length, seen - place)
        if place + known == seen:  # Nothing has shown yet that these values end.
            longest = 0 if place - shifted <= _LONGEST_BURST else longest if is_absurd else 1
        if known > longest:
            shifted = place  # The level may go on climbing for some steps.
        elif not peaks.have_a_reason(place, seen, sign, distances[0]):
            for at in range(place, place + min(length, longest)):
                x[at] = found[at] = _stand_in(column._replace(values=x), at, low, high)
    return found


def trimmed_range(values: Values) -> tuple[Any, Any]:
    """Along the last axis, without the few most extreme values at either end."""
    ordered, spare = np.sort(values), min(values.shape[-1] // 8, _LONGEST_BURST)
    return ordered[..., spare], ordered[..., -1 - spare]


def _usual_range(values: Values, width: int) -> float:
    """The median one of so many successive values. If most are equal, the others give it."""
    width = min(width, len(values))
    low, high = trimmed_range(values[len(values) % width :].reshape(-1, width))
    if (usual := np.median(high - low)) > 0:
        return float(usual)
    level = np.median(values)
    others = np.abs(values - level)[values != level]
    return float(2 * np.median(others) if len(others) > _PEERS else abs(level))


def _stand_in(column: Column, place: int, low: float, high: float) -> float:
    near = slice(max(place - 3 * column.season - 3, 0), place)
    since = column.rows[: place + 1] - column.rows[near.start]
    grid = np.full(since[-1] + 1, np.nan)
    grid[since[near]] = column.values[near]
    guess = np.nan_to_num(expected(grid, since[-1:], column.season)[0], nan=(low + high) / 2)
    guess = guess.clip(2 * low - high, 2 * high - low)
    return float(max(guess, 0) if low >= 0 else guess)


class _Peaks:
    """Compares a peak with the others of its series, and with the inputs at its time."""

    def __init__(self, column: Column, width: int, features: Features) -> None:
        self._column, self._width, self._features = column, width, features

    @functools.cached_property
    def _heights(self) -> Values:
        """Above the median of the values up to each."""
        values, first = self._column.values, min(self._width, self._column.settled)
        medians = pd.Series(values).rolling(self._width, min_periods=first).median()
        return np.asarray(values - medians.bfill())

    def have_a_reason(self, place: int, seen: int, sign: int, distance: float) -> bool:
        """Whether, in the first `seen` values, such peaks recur or an input explains this one."""
        heights = sign * self._heights[:seen]
        recur = self._recur(heights, place, distance)
        return recur or self._explained(heights, place, distance > ABSURD)

    def _recur(self, heights: Values, place: int, distance: float) -> bool:
        """Faults recur as well, so the further values must be common or keep to a rhythm."""
        is_high, is_absurd = heights >= heights[place] / 3, distance > ABSURD
        starts = np.flatnonzero(np.diff(is_high, prepend=False) & is_high)
        least = _PEERS if distance < _VERY_FAR else 2 * _PEERS
        if len(starts) > max(least, is_absurd * _COMMON * len(heights)):
            return True
        rows: Whole = self._column.rows[starts]
        own, year = int(np.searchsorted(starts, place, "right")) - 1, self._column.year
        if (np.abs(np.abs(rows - rows[own]) / year - 1) <= (0.005 if is_absurd else _UNEVEN)).any():
            return True
        beats = _PEERS if is_absurd else _PEERS - 1
        gaps = np.diff(rows[max(own - beats, 0) : own + beats + 1])
        runs = sliding_window_view(gaps, beats) if len(gaps) >= beats else np.empty((0, beats))
        return bool((np.ptp(runs, axis=1) <= _UNEVEN * runs.max(axis=1)).any())

    def _explained(self, heights: Values, place: int, is_absurd: bool) -> bool:
        """Whether the series also peaks whenever an input is nearly as unusual as here."""
        if (features := self._features()) is None:
            return False
        features = features[self._column.rows[: len(heights)]]
        unusual = features - np.median(features, axis=0)
        for feature in unusual.T[unusual[place] != 0]:
            is_alike = feature / feature[place] >= 2 / 3
            is_alike[place] = False
            if not is_alike.any() and not is_absurd:
                return True
            if is_alike.any() and np.median(heights[is_alike]) > heights[place] / 4:
                return True
        return False
