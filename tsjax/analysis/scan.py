"""A problem that was tried at many periods, read as a curve."""

import dataclasses
from collections.abc import Iterable
from typing import Self

from tsjax.data import Dataset
from tsjax.data.periods.peaks import peaks
from tsjax.spec.trial import Trial
from tsjax.store.results import Results
from tsjax.wording import counted

LEAST_PERIODS = 20
"""So many periods make a scan."""
LEADERS = 10
"""How many of a scan's settings a table shows."""
_MOST_PEAKS = 6
_UNITS = {
    "year": 31_557_600,
    "month": 2_629_800,
    "week": 604_800,
    "day": 86_400,
    "hour": 3_600,
    "minute": 60,
}
"""In seconds. A year and a month have their mean lengths, as in `Clock.step`."""


@dataclasses.dataclass(frozen=True)
class Scan:
    errors: dict[int, float]
    """Each period's validation MSE, with the other settings that are best there."""
    dataset: Dataset

    @classmethod
    def of(cls, results: Results, rivals: Iterable[Trial]) -> Self | None:
        """The scan in the trials of one problem, or None if few periods are done."""
        errors: dict[int, float] = {}
        ranked = results.ranked(rivals)
        for seeds in ranked:
            if seeds[0].period:
                scores = [results.records[trial.id].val_mse or 0.0 for trial in seeds]
                errors.setdefault(seeds[0].period, sum(scores) / len(scores))
        if len(errors) < LEAST_PERIODS:
            return None
        return cls(dict(sorted(errors.items())), results.dataset(ranked[0][0]))

    @property
    def peaks(self) -> list[int]:
        """The periods at which the error dips, best first."""
        return peaks(self.errors, _MOST_PEAKS)

    def span(self, period: int) -> str | None:
        """The period in the calendar's words, such as `2 days`, if it has such a name."""
        clock = self.dataset.series.clock
        if clock is None or clock.frequency.endswith("B"):  # Business days skip the weekends.
            return None
        step = clock.step.total_seconds()
        for unit, seconds in _UNITS.items():
            if seconds > step and step * period % seconds == 0:
                return counted(step * period // seconds, unit)
        return None

    def sentence(self) -> str:
        spans = ((period, self.span(period)) for period in self.peaks)
        names = (f"{period} ({span})" if span else str(period) for period, span in spans)
        return f"Of {len(self.errors):,} periods, the peaks are at {', '.join(names)}, best first."
