"""Intervals around a forecast, and whether they have held on the test rows and the newest ones."""

import dataclasses
import itertools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tsjax.data.past import Past
from tsjax.forecast import intervals
from tsjax.forecast.conformal import fewest_errors, level_text
from tsjax.forecast.coverage import Coverage
from tsjax.forecast.forecaster import Forecaster
from tsjax.forecast.spread import Made
from tsjax.wording import counted, listed

_LEAST_NEWEST, _LEAST_LAST = 16, 4


@dataclasses.dataclass(frozen=True, eq=False)
class Bounds:
    """The standardised half-widths of one model's intervals at some levels."""

    forecaster: Forecaster
    levels: list[float]

    def around(self, forecasts: Iterable[Made]) -> Iterator[tuple[Made, NDArray[Any]]]:
        """Each batch with its (level, window, output, step). Origins must rise."""
        if self.forecaster.judged.conventions.intervals == "fixed":
            return ((made, self._fixed()[0][:, None]) for made in forecasts)
        spread = self.forecaster.spread
        multiples = spread.multiples(self.levels)[:, None, :, None]
        return ((made, multiples * size) for made, size in spread.follow(forecasts))

    @property
    def memory(self) -> int:
        """How many origins `around` must have seen before one whose widths are wanted."""
        moves = self.forecaster.judged.conventions.intervals == "moving"
        return self.forecaster.spread.memory if moves else 0

    def _fixed(self) -> tuple[NDArray[np.float64], list[str]]:
        findings, key = self.forecaster.findings, ("fixed", *self.levels)
        if key not in findings:
            notes: list[str] = []
            widths = intervals.fixed_widths(self.forecaster.judged, self.levels, notes)
            findings[key] = widths, notes
        return findings[key]

    def method(self) -> Iterator[str]:
        """Where they come from, and where they are weak."""
        judged = self.forecaster.judged
        if judged.conventions.intervals == "fixed":
            yield from self._fixed()[1]
            return
        rows, names = self.forecaster.spread.rows, np.array(judged.outputs.names, object)
        yield (
            f"Intervals: from the errors on {counted(rows.max(), 'row')} before any test rows, "
            "scaled to the forecast's level and its recent errors."
        )
        for level in self.levels:
            if (short := rows < fewest_errors(level)).any():
                yield (
                    f"Warning: too few errors are known to confirm {level_text(level)}% for "
                    f"{listed(names[short])}, so that interval rests on an assumed distribution."
                )

    def on_test(self) -> Coverage:
        findings, key = self.forecaster.findings, ("test", *self.levels)
        if key not in findings:
            judged = self.forecaster.judged
            origins = judged.dataset.splits.origins("test", judged.lookback, judged.trial.horizon)
            found = Coverage(self.levels, judged.outputs.names)
            first, end = (origins.start - self.memory, origins.stop) if origins else (0, 0)
            for made, widths in self.around(self.forecaster.replay(judged.stored, first, end)):
                found.add(made, widths, (made.origins >= origins.start)[:, None, None])
            findings[key] = found
        return findings[key]

    def of_forecast(
        self, past: Past, forecast: NDArray[np.float32], notes: list[str]
    ) -> NDArray[Any]:
        """(level, output, step) for the (output, step) that follow `past`."""
        judged = self.forecaster.judged
        spans = max(2 * judged.horizon, _LEAST_NEWEST), max(judged.horizon // 2, _LEAST_LAST)
        first = past.end - spans[0] - judged.horizon - self.memory
        earlier = self.forecaster.replay(past, first, past.end)
        last = Made(np.array([past.end], np.int32), forecast[None], np.nan * forecast[None])
        newest, latest = found = [Coverage(self.levels, judged.outputs.names) for _ in spans]
        for made, widths in self.around(itertools.chain(earlier, [last])):
            targets = made.origins[:, None, None] + np.arange(judged.horizon)
            for coverage, span in zip(found, spans, strict=True):
                coverage.add(made, widths, targets >= past.end - span)
        known = len(past.values) - self.forecaster.final.least_rows
        names = [f"the newest {counted(min(span, known), 'row')}" for span in spans]
        # A break in the last few rows would hide among the others, but so few must fail utterly.
        notes += list(newest.warnings(names[0])) or latest.warnings(names[1], share=1 / 3)
        return widths[:, -1]
