"""A problem that was tried at many periods, read as a curve."""

import dataclasses
from collections.abc import Iterable, Sequence
from statistics import fmean
from typing import Self

from tsjax.data import Dataset
from tsjax.data.periods.peaks import peaks
from tsjax.spec.trial import Trial, grouped
from tsjax.store.results import Results
from tsjax.wording import counted

LEAST_PERIODS = 20
"""So many periods make a scan."""
# A scan's tables show so many of the best settings, and the best of each other model.
_LEADERS = 10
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
    """Each period's validation error, with the other settings that are best there."""
    dataset: Dataset

    @classmethod
    def of(cls, results: Results, rivals: Iterable[Trial]) -> Self | None:
        """The curve of the best model that is done at many periods among one problem's trials."""
        ranked = results.ranked(rivals)
        scores = {g[0].group: fmean(map(results.validation_error, g)) for g in ranked}
        for own in grouped((seeds[0] for seeds in ranked), _kind):
            errors: dict[int, float] = {}
            for trial in own:
                if trial.period:
                    errors.setdefault(trial.period, scores[trial.group])
            if len(errors) >= LEAST_PERIODS:
                return cls(dict(sorted(errors.items())), results.dataset(own[0]))
        return None

    @property
    def peaks(self) -> list[int]:
        """The periods at which the error dips, best first."""
        return peaks(self.errors, _MOST_PEAKS)

    def span(self, period: int) -> str | None:
        """The period in the calendar's words, such as `2 days`, if it has such a name."""
        clock = self.dataset.series.clock
        if clock is None or clock.opening or clock.frequency.endswith("B"):  # These skip times.
            return None
        step = clock.step.total_seconds()
        for unit, seconds in _UNITS.items():
            if seconds > step and step * period % seconds == 0:
                return counted(step * period // seconds, unit)
        return None

    def sentence(self) -> str:
        if not self.peaks:
            return (
                f"None of the {len(self.errors):,} periods stands out. A look-back that covers a "
                "cycle can explain it without a period, so a shorter one may show more."
            )
        spans = ((period, self.span(period)) for period in self.peaks)
        names = (f"{period} ({span})" if span else str(period) for period, span in spans)
        return f"Of {len(self.errors):,} periods, the peaks are at {', '.join(names)}, best first."


def leaders(ranked: Sequence[Trial]) -> list[int]:
    """The places that a scan's tables show: the first few, and each model's or variant's best."""
    firsts = {_kind(trial): place for place, trial in reversed(list(enumerate(ranked)))}
    return sorted({*range(min(_LEADERS, len(ranked))), *firsts.values()})


def _kind(trial: Trial) -> tuple[str, str | None]:
    return trial.model_name, trial.variant
