"""Forecasts from any rows of pooled series, and the widths of their intervals.

docs/pooled.md has the method. The widths are calibrated on the validation rows of all series.
"""

import dataclasses
import math
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from tsjax.data import Split
from tsjax.data.past import Past
from tsjax.data.windows import Origins, Tape, as_array
from tsjax.forecast.coverage import Coverage
from tsjax.forecast.ensemble import Ensemble
from tsjax.forecast.forecaster import Forecaster
from tsjax.forecast.spread import Made, Spread, Windows, by_step

_MOST_WINDOWS = 3000
_LEAST_CHANGES = 12
_SHARES = (0.75, 0.5, 0.25, 0.0)


def forecasts(ensemble: Ensemble, past: Past, origins: Origins) -> Made:
    """On each series' scale. One with too few rows for the model repeats its last season."""
    pool, horizon = ensemble.dataset.pool, ensemble.horizon
    assert pool and isinstance(past.tape, Tape)
    made = seasonal_naive(ensemble, past, origins)
    enough = past.tape.since[origins] >= pool.least
    if enough.any():
        with np.errstate(invalid="ignore", over="ignore"):
            made[enough] = np.concatenate([m for _, m in ensemble.forecasts(origins[enough], past)])
    return Made(origins, made, past.targets(origins, horizon)[:, ensemble.scored])


def seasonal_naive(ensemble: Ensemble, past: Past, origins: Origins) -> Windows:
    """It is the last value of a series with less than a season."""
    assert isinstance(past.tape, Tape)
    season = int(past.tape.season)
    last = past.windows(origins, season)[0][:, ensemble.scored]
    last = np.where((past.tape.since[origins] < season)[:, None, None], last[..., -1:], last)
    return last[..., np.arange(ensemble.horizon) % season]


@dataclasses.dataclass(frozen=True, eq=False)
class Widths:
    """An error's expected size follows its step, and how much its series has changed of late."""

    judged: Ensemble
    spread: Spread
    share: float
    """How much of that size follows the recent changes. Known inputs may explain them instead."""
    tested: Made

    @classmethod
    def of(cls, forecaster: Forecaster) -> Self:
        if cls not in forecaster.findings:
            forecaster.findings[cls] = cls._calibrated(forecaster.judged)
        return forecaster.findings[cls]

    @classmethod
    def _calibrated(cls, judged: Ensemble) -> Self:
        past, validated = judged.stored, _sample(judged, "val")
        errors = np.abs(validated.forecast - validated.target)
        recent, seen = _recent_change(judged, past, validated.origins), ~np.isnan(errors)

        def cost(share: float) -> float:
            """Less is more likely, if errors are exponential."""
            sizes = np.broadcast_to(_following(recent, share), errors.shape)[seen]
            return np.log((errors[seen] / sizes).mean() + 1e-9) + np.log(sizes).mean()

        share = min(_SHARES, key=cost) if seen.any() else _SHARES[0]
        errors /= _following(recent, share)
        rows = (~np.isnan(past.values[judged.dataset.rows_in("val")][:, judged.scored])).sum(0)
        usual = by_step(errors, rows / judged.horizon)
        scores = [own[~np.isnan(own)] for own in (errors / usual).swapaxes(0, 1)]
        spread = Spread(np.full(len(rows), np.nan), np.zeros(len(rows)), usual, rows, scores)
        return cls(judged, spread, share, _sample(judged, "test"))

    def at(self, past: Past, origins: Origins, levels: list[float]) -> NDArray[Any]:
        """The half-widths as (level, window, output, step)."""
        recent = _recent_change(self.judged, past, origins)
        sizes = self.spread.by_step * _following(recent, self.share)
        return self.spread.multiples(levels)[:, None, :, None] * sizes

    def coverage(self, past: Past, made: Made, levels: list[float]) -> Coverage:
        found = Coverage(levels, self.judged.outputs.names)
        found.add(made, self.at(past, made.origins, levels), np.ones((), bool))
        return found


def _sample(judged: Ensemble, split: Split) -> Made:
    origins = as_array(judged.trial.origins(judged.dataset, split))
    places = np.linspace(0, len(origins) - 1, min(len(origins), _MOST_WINDOWS)).astype(int)
    return forecasts(judged, judged.stored, origins[places])


def _following(recent: Windows, share: float) -> Windows:
    """The factor on an error's usual size, of which `share` follows the `recent` change."""
    return 1 + share * (recent - 1)


def _recent_change(ensemble: Ensemble, past: Past, origins: Origins) -> Windows:
    """(window, output, 1): the mean change over a season in the last rows. Usually it is 1."""
    assert isinstance(past.tape, Tape)
    season = int(past.tape.season)
    steps = season * (1 + max(2, math.ceil(_LEAST_CHANGES / season)))
    x, seen = past.windows(origins, steps)
    x = np.where(seen, x, np.nan)[:, ensemble.scored]
    changes = np.abs(x[..., season:] - x[..., :-season])
    count = (~np.isnan(changes)).sum(-1, keepdims=True)
    return (np.nansum(changes, -1, keepdims=True) + 1) / (count + 1)
