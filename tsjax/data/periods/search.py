"""Finding the cycles of a data set from its training rows.

The autocorrelation, its spectrum and the calendar propose periods; their harmonics decide. A period
is accepted if they stand clear of the frequencies around them, and a multiple of an accepted one
must do so with harmonics of its own. A calendar period needs two cycles in the training rows, and
any other needs three.
"""

import dataclasses
import math

import numpy as np
from numpy.typing import NDArray

from tsjax.data.dataset import Dataset
from tsjax.data.periods.evidence import Cycle
from tsjax.data.usual import calendar_periods

# The search reads the newest of the training rows, and so many channels at most.
_MAX_ROWS, _MAX_CHANNELS = 1 << 16, 64
# The longest period that is proposed by the data and not by the calendar.
_MAX_OFF_CALENDAR = 4096
_FALSE_ALARM = 1e-3
_MIN_SHARE = 0.02
"""A cycle must explain this much of the variance at its own time scale to be worth a table."""
_NEARLY = 0.8
_SAME_PERIOD = 0.04
_PEAKS = 6
_CUSTOMARY = (4, 7, 12, 24, 48, 52, 96, 144, 168, 288, 336, 365, 672, 1008, 1440, 2016)
"""Days, weeks and years at the usual steps: what to try first when there are no timestamps."""


def autocorrelation(dataset: Dataset, max_lag: int) -> NDArray[np.float64]:
    """The training rows' detrended autocorrelation from lag 0, averaged over channels.

    It ends at `max_lag`, or sooner if the training rows do.
    """
    return _autocorrelation(_detrended(dataset))[: max_lag + 1]


def find_periods(dataset: Dataset) -> tuple[int, ...]:
    """The cycle lengths of the training rows, the best W first; empty if nothing repeats."""
    values = _detrended(dataset)
    rows = values.shape[1]
    if rows < 8 or not values.any():
        return ()
    peaks = _peaks(_autocorrelation(values))
    calendar = [period for period in calendar_periods(dataset.series) if 2 <= period <= rows // 2]
    expected = calendar or [
        period
        for period in _CUSTOMARY
        if period <= rows // 3 and any(abs(peak / period - 1) < _SAME_PERIOD for peak in peaks)
    ]
    cycles = {period: Cycle.measure(values, period) for period in sorted({*expected, *peaks})}
    search = _Search(cycles, calendar, expected, rows)
    found: list[int] = []
    while (period := search.strongest(found)) is not None:
        found.append(period)
    if not found:
        return ()
    best = max(period for period in found if period % found[0] == 0)
    inner = [
        period
        for period, cycle in cycles.items()
        if best % period == 0
        and search.is_real(cycle)
        and _stands_alone(cycle, cycles[best], calendar)
    ]
    others = {*inner[-1:], *(period for period in found if best % period)}
    return (best, *sorted(others, reverse=True))


@dataclasses.dataclass(frozen=True)
class _Search:
    """`expected` periods are the calendar's, or customary ones that a peak points to."""

    cycles: dict[int, Cycle]
    calendar: list[int]
    expected: list[int]
    rows: int

    def strongest(self, found: list[int]) -> int | None:
        """The period that adds most to those already found."""
        rest = [self._beyond(period, found) for period in self.cycles if period not in found]
        real = [each for each in rest if self.is_real(each) and self._is_news(each, found)]
        distinct = [
            cycle
            for cycle in real
            # Any multiple of a true period repeats too, but has no harmonics of its own.
            if all(
                self.is_real(self._beyond(cycle.period, [*found, other.period]))
                for other in real
                if other.period < cycle.period / 1.4
            )
        ]
        return _simplest(distinct, self.expected).period if distinct else None

    def is_real(self, cycle: Cycle) -> bool:
        # A period picked from the data is the luckiest of about as many as there are rows.
        tries = 1 if cycle.period in self.expected else self.rows
        convincing = cycle.evidence > math.log(tries / _FALSE_ALARM)
        return convincing and cycle.strength > _MIN_SHARE * cycle.variance

    def _beyond(self, period: int, found: list[int]) -> Cycle:
        if period in self.calendar:
            # A year's harmonics lie close to a week's, but a year is no whole number of weeks.
            found = [other for other in found if other < 4 * period or other % period == 0]
        return self.cycles[period].beyond(found)

    def _is_news(self, cycle: Cycle, found: list[int]) -> bool:
        """A found cycle that wavers leaves weak lines near its own, which are no second cycle."""
        if not found or cycle.period in self.calendar:
            return True
        extends = cycle.period % found[0] == 0 and not self.calendar
        return cycle.strength > (_MIN_SHARE if extends else 0.1) * cycle.variance


def _simplest(cycles: list[Cycle], expected: list[int]) -> Cycle:
    """The strongest, unless an expected or a much shorter one explains nearly as much."""
    best = max(cycles, key=lambda cycle: cycle.strength)
    rivals = [cycle for cycle in cycles if cycle.strength >= _NEARLY * best.strength]
    if shorter := [cycle for cycle in rivals if cycle.period < best.period / 1.4]:
        return _simplest(shorter, expected)
    usual = [cycle for cycle in rivals if cycle.period in expected]
    near = [cycle for cycle in usual if abs(cycle.period / best.period - 1) < _SAME_PERIOD]
    return near[0] if near else best


def _stands_alone(inner: Cycle, outer: Cycle, calendar: list[int]) -> bool:
    """Whether a divisor is a cycle in its own right, like the day in a week, or just a harmonic."""
    if inner is outer:
        return False
    if outer.period in calendar:
        return inner.period in calendar
    fundamental = inner.excess[0] > 0.25 * inner.strength
    is_short = 4 * inner.period <= outer.period
    return is_short and fundamental and inner.strength > 0.3 * outer.strength


def _detrended(dataset: Dataset) -> NDArray[np.float64]:
    """(channel, time) with unit variance, of the latest training rows and a spread of channels."""
    dataset = dataset.joint
    training = dataset.values[: dataset.splits.train_end][-_MAX_ROWS:]
    varying = np.flatnonzero(np.ptp(training, axis=0) > 0)
    if not len(varying) or len(training) < 4:
        return np.zeros((1, len(training)))
    chosen = varying[:: math.ceil(len(varying) / _MAX_CHANNELS)]
    values = np.ascontiguousarray(training[:, chosen].T, dtype=np.float64)
    basis = np.linalg.qr(np.vander(np.linspace(-1, 1, values.shape[1]), 3))[0]
    # One wild value would flatten the whole spectrum.
    extremes = np.quantile(values, [0.002, 0.998], axis=1, keepdims=True, method="nearest")
    second = np.sort(values, axis=1)[:, [1, -2]].T[:, :, None]
    values = values.clip(np.maximum(extremes[0], second[0]), np.minimum(extremes[1], second[1]))
    values -= values @ basis @ basis.T
    spread = values.std(axis=1, keepdims=True)
    # What float32 rounding leaves of a straight line is periodic, but is not the data.
    return np.where(spread > 1e-4, values / np.maximum(spread, 1e-4), 0.0)


def _autocorrelation(values: NDArray[np.float64]) -> NDArray[np.float64]:
    rows = values.shape[1]
    size = 1 << (2 * rows).bit_length()
    power = sum(np.abs(np.fft.rfft(channel, size)) ** 2 for channel in values)
    curve = np.fft.irfft(power)[:rows]
    return curve / curve[0] if curve[0] > 0 else np.eye(1, rows)[0]


def _peaks(curve: NDArray[np.float64]) -> set[int]:
    """Lags at which the autocorrelation peaks, and periods at which its spectrum does."""
    rows = len(curve)
    longest = min(rows // 3, _MAX_OFF_CALENDAR)
    lags = np.arange(2, longest + 1)
    # Height above the mean of the surrounding cycle, which a slow decay does not raise.
    total = np.concatenate([[0], np.cumsum(curve)])
    begin = (lags + 1) // 2
    height = curve[lags] - (total[begin + lags] - total[begin]) / lags
    found = {int(lags[at]) for at in _highest(height, lags)}
    size = 1 << (8 * rows).bit_length()
    spectrum = 2 * np.fft.rfft(curve, size).real - curve[0]
    bins = np.arange(size // max(longest, 2), len(spectrum))
    # Weighting by frequency keeps the slow drift from taking every place.
    for at in _highest(spectrum[bins] * bins, bins)[:3]:
        period = size / bins[at]
        found |= {round(period * multiple) for multiple in (1, 2, 3)}
    for at in _highest(spectrum[bins], bins)[:2]:
        found |= {math.floor(size / bins[at]), math.ceil(size / bins[at])}
    # A weak weekly cycle hides among the peaks of a strong daily one.
    found |= {7 * period for period in found & {24, 48, 96, 144, 288}}
    return {period for period in found if 2 <= period <= longest}


def _highest(heights: NDArray[np.float64], places: NDArray[np.int64]) -> list[int]:
    """Indices of the highest local maxima, no two of them within 5% of each other's place."""
    padded = np.pad(heights, 1, constant_values=-np.inf)
    left = np.where((heights > padded[:-2]) & (heights >= padded[2:]), heights, 0)
    chosen: list[int] = []
    while len(chosen) < _PEAKS and (left > 0).any():
        chosen.append(int(left.argmax()))
        left[np.abs(places / places[chosen[-1]] - 1) < 0.05] = 0
    return chosen
