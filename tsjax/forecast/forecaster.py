"""The model of a forecast, and its earlier forecasts as they could have been made at the time."""

import dataclasses
import weakref
from collections.abc import Iterator
from typing import Any, Self

from tsjax.data import Series
from tsjax.data.past import Past
from tsjax.engine.runtime import use_compilation_cache
from tsjax.forecast.choice import Choice, choose
from tsjax.forecast.ensemble import Ensemble
from tsjax.forecast.refit import refitted
from tsjax.forecast.spread import Made, Spread
from tsjax.store.results import Results

_FINDINGS: weakref.WeakKeyDictionary[Results, dict[Any, dict[Any, Any]]]
_FINDINGS = weakref.WeakKeyDictionary()


@dataclasses.dataclass(frozen=True, eq=False)
class Forecaster:
    judged: Ensemble
    """Fitted on the training rows. Every score and every interval's calibration comes from it."""
    final: Ensemble
    """For what follows the run's data: the same, or its refit on all rows."""
    findings: dict[Any, Any]
    """What has been worked out about `judged`, which later forecasts need not repeat."""

    @classmethod
    def of(cls, results: Results, choice: Choice, series: Series | None, notes: list[str]) -> Self:
        use_compilation_cache()
        judged = choose(results, choice, series, notes)
        key = judged.horizon, *(member.trial.id for member in judged.members)
        findings = _FINDINGS.setdefault(results, {}).setdefault(key, {})
        return cls(judged, refitted(results, judged, notes), findings)

    @property
    def spread(self) -> Spread:
        if "spread" not in self.findings:
            self.findings["spread"] = Spread.calibrate(self.judged)
        return self.findings["spread"]

    def replay(self, past: Past, first: int, end: int) -> Iterator[Made]:
        """From each origin that has rows enough, by a model that has not learned its targets."""
        first = max(first, past.first + self.final.least_rows)
        rows = len(self.judged.dataset.values)
        for ensemble, origins in (
            (self.judged, range(first, min(end, rows))),
            (self.final, range(max(first, rows), end)),
        ):
            for own, made in ensemble.forecasts(origins, past):
                yield Made(own, made, ensemble.targets(own, past=past))
