"""What every interval method does: bound forecasts, and say how its bounds have held."""

import abc
import dataclasses
import itertools
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tsjax.data.past import Past
from tsjax.data.windows import Origins, as_array
from tsjax.forecast.ensemble import Ensemble, Forecasts, Windows
from tsjax.forecast.forecaster import Forecaster
from tsjax.forecast.intervals.coverage import Coverage
from tsjax.forecast.notes import note
from tsjax.wording import counted

Widths = NDArray[Any]
"""Half-widths on the model's scale, as (level, window, output, step)."""

_LEAST_NEWEST, _LEAST_LAST = 16, 4


class Stretch(NamedTuple):
    """The newest rows, on which a failing interval is warned of."""

    name: str
    first: float
    share: float = 1.0
    """It has failed below this share of the `least_coverage`."""


@dataclasses.dataclass(frozen=True, eq=False)
class Intervals(abc.ABC):
    forecaster: Forecaster
    levels: list[float]

    @property
    def judged(self) -> Ensemble:
        return self.forecaster.judged

    @abc.abstractmethod
    def around(
        self, past: Past, batches: Iterable[Forecasts]
    ) -> Iterator[tuple[Forecasts, Widths]]:
        """Each batch of forecasts from `past` with its widths. The origins must rise."""

    @abc.abstractmethod
    def described(self) -> Iterable[str]:
        """Where the widths come from, and where they are weak."""

    def leading_up_to(self, origins: Origins) -> Origins:
        """The origins that `around` must be given to know the widths at these."""
        return origins

    def test_origins(self) -> Origins:
        return as_array(self.judged.trial.origins(self.judged.dataset, "test"))

    def newest(self, past: Past, ends: Origins) -> tuple[Origins, list[Stretch]]:
        """The origins that check the intervals before `ends`, and the stretches that they check."""
        end, horizon = int(ends[0]), self.judged.horizon
        known = past.rows_before(ends)[0] - self.forecaster.final.least_rows
        spans = max(2 * horizon, _LEAST_NEWEST), max(horizon // 2, _LEAST_LAST)
        # A break in the last few rows would hide among the others, but so few must fail utterly.
        stretches = [
            Stretch(f"the newest {counted(min(span, known), 'row')}", end - span, share)
            for span, share in zip(spans, (1, 1 / 3), strict=True)
        ]
        return np.arange(end - spans[0] - horizon, end, dtype=np.int32), stretches

    def replayed(self, past: Past, origins: Origins) -> tuple[Windows, Widths]:
        """The forecasts from these origins, as they could have been made then, and their widths."""
        if not self.levels:
            forecasts = [batch.forecast for batch in self.forecaster.replay(past, origins)]
            return np.concatenate(forecasts), np.empty((0, 1, 1, 1))
        batches, widths = zip(*self._bounded(past, origins), strict=True)
        return np.concatenate([batch.forecast for batch in batches]), np.concatenate(widths, axis=1)

    def _bounded(self, past: Past, origins: Origins) -> Iterator[tuple[Forecasts, Widths]]:
        batches = self.forecaster.replay(past, self.leading_up_to(origins))
        for batch, widths in self.around(past, batches):
            wanted = np.isin(batch.origins, origins)
            yield Forecasts(*(part[wanted] for part in batch)), widths[:, wanted]

    def tested(self) -> dict[float, float]:
        """Each level's coverage of the test windows, which is noted together with the method."""
        origins = self.test_origins()

        def coverage() -> Coverage:
            found = Coverage(self.levels, self.judged.outputs.names)
            for batch, widths in self._bounded(self.judged.stored, origins):
                found.add(batch._replace(target=self.judged.targets(batch.origins)), widths)
            return found

        test = self.forecaster.remembered((Coverage, *self.levels), coverage)
        note(*self.described(), *test.sentences(counted(len(origins), "test window")))
        note(*test.warnings("the test rows"))
        if self.judged.dataset.splits.has("test") and not test.total.any():
            note("The test rows have no value to measure the coverage on.")
        return test.shares()

    def of_forecast(self, past: Past, following: Forecasts) -> Widths:
        """The widths of the forecast that follows `past`. It warns if they have failed of late."""
        origins, stretches = self.newest(past, following.origins)
        found = {stretch: Coverage(self.levels, self.judged.outputs.names) for stretch in stretches}
        earlier = self.forecaster.replay(past, self.leading_up_to(origins))
        for batch, widths in self.around(past, itertools.chain(earlier, [following])):
            rows = batch.origins[:, None, None] + np.arange(self.judged.horizon)
            for stretch, coverage in found.items():
                coverage.add(batch, widths, rows >= stretch.first)
        warnings = (list(coverage.warnings(s.name, s.share)) for s, coverage in found.items())
        note(*next(filter(None, warnings), ()))
        return widths
