"""The model of a forecast, and its earlier forecasts as they could have been made at the time."""

import dataclasses
import math
import weakref
from collections.abc import Callable, Iterator
from typing import Any, Self, TypeVar

import numpy as np

from tsjax.data import Series
from tsjax.data.past import Past
from tsjax.data.windows import Origins
from tsjax.engine.runtime import use_compilation_cache
from tsjax.forecast.choice import Choice, choose
from tsjax.forecast.choice.refit import refitted
from tsjax.forecast.ensemble import Ensemble, Forecasts
from tsjax.store.results import Results

Finding = TypeVar("Finding")

_FINDINGS: weakref.WeakKeyDictionary[Results, dict[Any, Any]] = weakref.WeakKeyDictionary()


@dataclasses.dataclass(frozen=True, eq=False)
class Forecaster:
    judged: Ensemble
    """Fitted on the training rows. Every score and every interval's calibration comes from it."""
    final: Ensemble
    """For what follows the run's data: the same, or its refit on all rows."""
    findings: dict[Any, Any]

    @classmethod
    def of(cls, results: Results, choice: Choice, series: Series | None) -> Self:
        use_compilation_cache()
        judged = choose(results, choice, series)
        key = judged.horizon, *(member.trial.id for member in judged.members)
        findings = _FINDINGS.setdefault(results, {}).setdefault(key, {})
        return cls(judged, refitted(results, judged), findings)

    def remembered(self, key: object, find: Callable[[], Finding]) -> Finding:
        """Something about `judged` that later forecasts of the run need not work out again."""
        if key not in self.findings:
            self.findings[key] = find()
        return self.findings[key]

    def following(self, past: Past, ends: Origins) -> Forecasts:
        """The forecast after each series. One with too few rows repeats its last season."""
        final = self.final
        with np.errstate(invalid="ignore", over="ignore"):
            forecast = final.joined(ends, past).forecast
        naive = final.seasonal_naive(past, ends, final.dataset.scheme.season or 1)
        is_short = past.rows_before(ends) < final.least_rows
        return Forecasts(ends, np.where(is_short[:, None, None], naive, forecast), np.nan * naive)

    def replay(self, past: Past, origins: Origins) -> Iterator[Forecasts]:
        """Forecasts from the origins with rows enough, by models that never saw their targets."""
        origins = origins[past.rows_before(origins) >= self.final.least_rows]
        dataset = self.judged.dataset
        # The refit has learned each pooled series up to another time, so it replays none of them.
        is_learned = origins < (math.inf if dataset.scheme.stands_alone else len(dataset.values))
        yield from self.judged.forecasts(origins[is_learned], past)
        yield from self.final.forecasts(origins[~is_learned], past)
