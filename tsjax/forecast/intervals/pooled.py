"""The intervals of pooled series, which are calibrated on the validation rows of all of them."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from tsjax.data import Split
from tsjax.data.past import Past
from tsjax.data.windows import Origins, as_array
from tsjax.forecast.ensemble import Forecasts, Windows
from tsjax.forecast.intervals.method import Intervals, Stretch, Widths
from tsjax.forecast.intervals.spread import Priors, Spread, by_step
from tsjax.wording import counted

_MOST_WINDOWS = 3000
_LEAST_CHANGES = 12
_SHARES = (0.75, 0.5, 0.25, 0.0)
"""How much of an error's size may follow the recent changes. Known inputs may explain those."""


class Pooled(Intervals):
    """An error's expected size follows its step, and how much its series has changed of late."""

    def around(
        self, past: Past, batches: Iterable[Forecasts]
    ) -> Iterator[tuple[Forecasts, Widths]]:
        spread, share = self._calibration
        usual = spread.multiples(self.levels) * spread.by_step
        return ((b, usual * _factor(self._recent_change(past, b.origins), share)) for b in batches)

    def described(self) -> Iterator[str]:
        if rows := int(self._calibration[0].rows.max()):
            yield (
                f"Intervals: from the errors on {counted(rows, 'validation row')} of all series, "
                "scaled to each one's recent changes."
            )
        else:
            yield "Warning: no errors are known, so the intervals rest on an assumed size."

    def test_origins(self) -> Origins:
        return self._sample("test")

    def newest(self, past: Past, ends: Origins) -> tuple[Origins, list[Stretch]]:
        back = np.minimum(self.judged.horizon, past.rows_before(ends) - self.judged.least_rows)
        return (ends - back)[back > 0], [Stretch("the newest rows", -math.inf)]

    def _sample(self, split: Split) -> Origins:
        origins = as_array(self.judged.trial.origins(self.judged.dataset, split))
        return origins[
            np.linspace(0, len(origins) - 1, min(len(origins), _MOST_WINDOWS), dtype=int)
        ]

    @property
    def _calibration(self) -> tuple[Spread, float]:
        return self.forecaster.remembered(Pooled, self._calibrated)

    def _calibrated(self) -> tuple[Spread, float]:
        """The usual size of errors, and the most likely of the `_SHARES`."""
        judged, validated = self.judged, self.judged.joined(self._sample("val"))
        errors = np.abs(validated.forecast - validated.target)
        recent, seen = self._recent_change(judged.stored, validated.origins), ~np.isnan(errors)

        def cost(share: float) -> float:
            """Less is more likely, if errors are exponential."""
            sizes = np.broadcast_to(_factor(recent, share), errors.shape)[seen]
            return np.log((errors[seen] / sizes).mean() + 1e-9) + np.log(sizes).mean()

        share = min(_SHARES, key=cost) if seen.any() else _SHARES[0]
        errors /= _factor(recent, share)
        rows = (~np.isnan(judged.stored.values[judged.dataset.rows_in("val")])).sum(0)[
            judged.scored
        ]
        usual = by_step(errors, rows / judged.horizon, Priors())
        spread = Spread(np.full(len(rows), np.nan), np.zeros(len(rows)), usual, rows)
        return spread.knowing(errors / usual), share

    def _recent_change(self, past: Past, origins: Origins) -> Windows:
        """(window, output, 1): the mean change over a season in the last rows. Usually it is 1."""
        season = self.judged.dataset.scheme.season
        x, seen = past.windows(origins, season * (1 + max(2, math.ceil(_LEAST_CHANGES / season))))
        x = np.where(seen, x, np.nan)[:, self.judged.scored]
        changes = np.abs(x[..., season:] - x[..., :-season])
        count = (~np.isnan(changes)).sum(-1, keepdims=True)
        return (np.nansum(changes, -1, keepdims=True) + 1) / (count + 1)


def _factor(recent: Windows, share: float) -> Windows:
    """The factor on an error's usual size, of which `share` follows the `recent` change."""
    return 1 + share * (recent - 1)
