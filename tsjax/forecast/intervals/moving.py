"""The intervals of joint channels, whose widths follow the forecast and its recent errors."""

from collections.abc import Iterable, Iterator
from typing import ClassVar

import numpy as np

from tsjax.data.past import Past
from tsjax.data.windows import Origins
from tsjax.forecast.ensemble import Forecasts
from tsjax.forecast.intervals.levels import fewest_errors, level_text
from tsjax.forecast.intervals.method import Intervals, Widths
from tsjax.forecast.intervals.spread import Priors, Spread
from tsjax.wording import counted, listed


class Moving(Intervals):
    priors: ClassVar[Priors] = Priors()

    @property
    def _spread(self) -> Spread:
        return self.forecaster.remembered(
            Spread, lambda: Spread.calibrate(self.judged, self.priors)
        )

    def around(
        self, past: Past, batches: Iterable[Forecasts]
    ) -> Iterator[tuple[Forecasts, Widths]]:
        multiples = self._spread.multiples(self.levels)
        return ((batch, multiples * sizes) for batch, sizes in self._spread.follow(batches))

    def leading_up_to(self, origins: Origins) -> Origins:
        if not len(origins):
            return origins
        return np.arange(origins[0] - self._spread.memory, origins[-1] + 1, dtype=np.int32)

    def described(self) -> Iterator[str]:
        rows, names = self._spread.rows, np.array(self.judged.outputs.names, object)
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


class Steady(Moving):
    """It expects a few errors to be large, and so lets each one widen the interval less."""

    priors = Priors(growth=0.25, freedom=3, mean_size=1.103)
