"""Finding the times of the week that never occur, as at night on a stock exchange."""

import dataclasses

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tsjax.data.clock import Clock
from tsjax.data.opening import DAY, SECOND, WEEK, opening_of, since_monday

Micros = NDArray[np.int64]

# It takes rows in so many weeks to close a time of the week, and on so many days to close an hour.
_LEAST_WEEKS, _LEAST_DAYS = 4, 3
_CHANCE = 1e-3
"""A time is closed if ordinary gaps would empty it in every week less often than this."""
_REGULARLY, _MOSTLY = 0.5, 0.7
_SATURDAY = 5


@dataclasses.dataclass(frozen=True, eq=False)
class _Pattern:
    """The places that times take in a cycle, which is the week, or the day in a short file."""

    cycle: int
    slots: Micros
    seen: NDArray[np.int64]
    turns: int
    """How many cycles have a row."""
    wall: Micros

    @classmethod
    def of(cls, times: pd.DatetimeIndex, step: int, days: int) -> "_Pattern | None":
        wall = np.unique(since_monday(times))
        for cycle, least in ((WEEK, _LEAST_WEEKS), (DAY, days)):
            if step < cycle and (turns := len(np.unique(wall // cycle))) >= least:
                slots, seen = np.unique(wall % cycle, return_counts=True)
                is_usable = len(slots) > 1 and not (slots % SECOND).any()
                return cls(cycle, slots, seen, turns, wall) if is_usable else None
        return None

    def chances(self, slots: Micros) -> NDArray[np.int64]:
        """How often each of these places lay between the first row and the last."""
        first, last = self.wall[[0, -1]] % self.cycle
        return self.turns - (slots < first) - (slots > last)

    @property
    def gaps(self) -> Micros:
        return np.diff(self.slots, append=self.slots[0] + self.cycle)

    def in_week(self, slots: Micros) -> Micros:
        """A day's slots on the days that are open. Too few weeks show only a closed weekend."""
        if self.cycle == WEEK:
            return slots
        days = self.wall // DAY
        seen = np.bincount(days % 7, minlength=7) > 0
        passed = np.bincount(np.arange(days[0], min(days[-1], days[0] + 28)) % 7, minlength=7)
        is_open = seen | (passed < 2)
        if not seen[_SATURDAY:].any() and (passed[_SATURDAY] or seen[:_SATURDAY].all()):
            is_open[_SATURDAY:] = False
        return (np.flatnonzero(is_open)[:, None] * DAY + slots).ravel()


def with_opening(clock: Clock, times: pd.DatetimeIndex) -> Clock | None:
    """For `times` that lie on the clock's grid. None unless some of the week is closed."""
    step = clock.step_micros
    if DAY % step or step % SECOND or (pattern := _Pattern.of(times, step, _LEAST_DAYS)) is None:
        return None
    if (pattern.gaps % step).any() or not (empty := pattern.gaps // step - 1).any():
        return None
    # Missing rows come in runs, so a long empty stretch is only so many independent events.
    places = np.unique(pattern.wall // pattern.cycle, return_inverse=True)[1] * len(pattern.slots)
    holes = np.diff(places + np.searchsorted(pattern.slots, pattern.wall % pattern.cycle)) - 1
    missed = (holes.sum() + 1) / (holes.sum() + len(holes) + 2)
    run = float(holes[holes > 0].mean()) if holes.any() else 1.0
    # The first and the last place of the empty stretch after each slot.
    ends = (pattern.slots + step, pattern.slots + pattern.gaps - step)
    turns = np.minimum(*(pattern.chances(at % pattern.cycle) for at in ends))
    chance = missed ** (turns * np.maximum(empty / run, 1)) * max(pattern.cycle / step / run, 1)
    is_closed = (empty > 0) & (turns > 1) & (chance < _CHANCE)
    counts = np.where(is_closed, 1, empty + 1)
    runs = [at + step * np.arange(n) for at, n in zip(pattern.slots, counts, strict=True)]
    slots = np.concatenate(runs)
    slots = np.union1d(pattern.in_week(np.sort(slots % pattern.cycle)), _fringes(pattern))
    is_business = clock.frequency == "B" and len(slots) == _SATURDAY
    if is_business or not is_closed.any() or len(slots) * step == WEEK:
        return None
    return _open_at(slots, step, clock, times)


def own_opening(clock: Clock, times: pd.DatetimeIndex) -> Clock | None:
    """For times off the clock's grid that keep to a timetable, such as Mon, Wed and Fri."""
    step = min(clock.step_micros, DAY)
    if step % SECOND or (pattern := _Pattern.of(times, step, days=2)) is None:
        return None
    is_kept = pattern.seen >= np.maximum(_MOSTLY * pattern.chances(pattern.slots), 2)
    if not is_kept.all() or 2 * pattern.gaps.min() < step or pattern.gaps.max() < 1.2 * step:
        return None
    return _open_at(pattern.in_week(pattern.slots), step, clock, times)


def _open_at(slots: Micros, step: int, clock: Clock, times: pd.DatetimeIndex) -> Clock:
    frequency = "D" if step == DAY else clock.frequency
    return Clock(clock.column, times.min(), frequency, opening_of(slots, step))


def _fringes(pattern: _Pattern) -> Micros:
    """Times of day that occur only now and then, on every open day, so that the days stay alike."""
    if pattern.cycle != WEEK:
        return pattern.slots[:0]
    days, hours = np.divmod(pattern.slots, DAY)
    is_usual = pattern.seen >= _REGULARLY * pattern.chances(pattern.slots)
    rare = np.setdiff1d(hours, hours[is_usual])
    return (np.unique(days)[:, None] * DAY + rare).ravel()
