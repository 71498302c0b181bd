"""How large a forecast's errors are likely to be, from its step, its level and the recent errors.

docs/forecasting.md has the method. It is calibrated on training and validation rows only.
"""

import dataclasses
import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.special
from numpy.typing import NDArray

from tsjax.forecast.ensemble import Ensemble, Forecasts, Windows

HORIZONS = 8
"""The validation rows are enough if they hold so many horizons. Else training rows help."""
_LEAST_ROWS = 48
_MOST_CELLS = 2**24
# Level and error: the powers that are tried, the one that is expected, and a level's least size.
_POWERS, _USUAL_POWER, _QUIET = np.linspace(0, 1, 5), 0.75, 0.1
_HALF_LIVES, _INERTIA = 4, 0.5
_TINY = 1e-6


class Priors(NamedTuple):
    """What is assumed of errors where few are known."""

    growth: float = 0.35
    """They grow with this power of the step."""
    freedom: int = 5
    """They follow Student's t with so many degrees of freedom."""
    mean_size: float = 0.949
    """The mean absolute value of that distribution."""


@dataclasses.dataclass(frozen=True, eq=False)
class Spread:
    zero: NDArray[np.float64]
    """Each output's true zero on the standardised scale. NaN if it has been negative."""
    power: NDArray[np.float64]
    """Each output's errors grow with this power of the forecast."""
    by_step: NDArray[np.float64]
    """(output, step): the mean error at the training rows' level."""
    rows: NDArray[np.int64]
    """How many values of each output it was calibrated on."""
    scores: list[NDArray[Any]] = dataclasses.field(default_factory=list)
    """For each output, those errors as multiples of the size that was expected of them."""
    priors: Priors = dataclasses.field(default_factory=Priors)

    @classmethod
    def calibrate(cls, ensemble: Ensemble, priors: Priors) -> Self:
        splits, horizon, past = ensemble.dataset.splits, ensemble.horizon, ensemble.stored
        enough = splits.val_end - max(HORIZONS * horizon, _LEAST_ROWS)
        first = max(min(splits.train_end, enough), ensemble.least_rows)
        cells = (splits.val_end - first) * len(ensemble.scored) * horizon
        origins = range(first, splits.val_end, max(1, math.ceil(cells / _MOST_CELLS)))
        known = ensemble.joined(origins, end=splits.val_end)

        values = ensemble.dataset.screened.values[: splits.val_end, ensemble.outputs.places]
        zero = ensemble.outputs.scheme.scaled(np.zeros(1))[0]
        zero = np.where((values < 0).any(0) | (zero > -_TINY), np.nan, zero)
        rows = (~np.isnan(past.values[first : splits.val_end, ensemble.scored])).sum(0)
        errors, level = _errors(known, zero), _level(known.forecast, zero)
        power = _power(errors, level, rows / horizon)
        usual = by_step(errors / level ** power[:, None], rows / horizon, priors)
        spread = cls(zero, power, usual, rows, priors=priors)
        batches = (
            Forecasts(*(part[i : i + 64] for part in known)) for i in range(0, len(origins), 64)
        )
        scores = (_errors(batch, zero) / sizes for batch, sizes in spread.follow(batches))
        return spread.knowing(np.concatenate([known.forecast[:0], *scores]))

    def knowing(self, scores: Windows) -> Self:
        """With these errors, as multiples of their expected size, for its `scores`."""
        return dataclasses.replace(self, scores=[s[~np.isnan(s)] for s in scores.swapaxes(0, 1)])

    @property
    def half_life(self) -> int:
        return max(self.by_step.shape[1], 8)

    @property
    def memory(self) -> int:
        """The size of a forecast's errors depends on the forecasts from so many origins before."""
        return _HALF_LIVES * self.half_life + self.by_step.shape[1]

    def follow(self, forecasts: Iterable[Forecasts]) -> Iterator[tuple[Forecasts, Windows]]:
        """Each batch with the expected size of its errors. Origins must rise.

        A size depends only on the errors at rows before its origin.
        """
        outputs, steps = self.by_step.shape
        reach, start = _HALF_LIVES * self.half_life, 0
        sums = np.zeros((2, 0, outputs))
        for batch in forecasts:
            first, end = int(batch.origins[0]) - reach, int(batch.origins[-1]) + steps
            kept = sums[:, first - start :]
            sums, start = np.pad(kept, ((0, 0), (0, end - first - kept.shape[1]), (0, 0))), first
            usual = self.by_step * _level(batch.forecast, self.zero) ** self.power[:, None]
            for origin, errors in zip(
                batch.origins, _errors(batch, self.zero) / usual, strict=True
            ):
                rows = slice(origin - start, origin - start + steps)
                sums[:, rows] += np.nan_to_num(errors.T), ~np.isnan(errors.T)
            age = batch.origins[:, None] - np.arange(start, end)
            fading = np.where((age > 0) & (age <= reach), 0.5 ** (np.abs(age) / self.half_life), 0)
            total, count = fading @ (sums[0] / np.maximum(sums[1], 1)), fading @ (sums[1] > 0)
            inertia = _INERTIA * self.half_life
            yield batch, usual * ((total + inertia) / (count + inertia))[..., None]

    def multiples(self, levels: list[float]) -> NDArray[np.float64]:
        """(level, 1, output, 1): the half-widths, as multiples of the expected size.

        The errors' own quantile gives way to that of Student's t where the errors are few.
        """
        shares = np.array(levels) / 100
        assumed = (
            scipy.special.stdtrit(self.priors.freedom, (1 + shares) / 2) / self.priors.mean_size
        )
        multiples = np.repeat(assumed[:, None], len(self.scores), axis=1)
        for place, scores in enumerate(self.scores):
            if len(scores):
                horizons = self.rows[place] / self.by_step.shape[1]
                trust = horizons / (horizons + 1 / (1 - shares))
                multiples[:, place] *= (1 - trust) * scores.mean()
                multiples[:, place] += trust * np.quantile(scores, shares)
        return np.maximum.accumulate(multiples, axis=0)[:, None, :, None]


def _level(forecast: Windows, zero: NDArray[np.float64]) -> Windows:
    """The forecast as a multiple of the training mean, or 1 where the data has no natural zero."""
    return np.nan_to_num(np.maximum(1 - forecast / zero[:, None], 0) + _QUIET, nan=1)


def _errors(batch: Forecasts, zero: NDArray[np.float64]) -> Windows:
    """NaN for a zero that was foreseen, such as sunshine at night, which would narrow the rest."""
    idle = (batch.target <= zero[:, None] + _TINY) & (_level(batch.forecast, zero) < 2 * _QUIET)
    return np.where(idle, np.nan, np.abs(batch.forecast - batch.target))


def _mean(values: Windows, axis: Any) -> NDArray[np.float64]:
    return np.nansum(values, axis, float) / np.maximum((~np.isnan(values)).sum(axis), 1)


def _power(errors: Windows, level: Windows, horizons: NDArray[Any]) -> NDArray[np.float64]:
    """The mean of `_POWERS` by their likelihood, if errors are exponential."""
    logs = _mean(np.where(np.isnan(errors), np.nan, np.log(level)), (0, 2))
    cost = np.array([np.log(_mean(errors / level**p, (0, 2)) + _TINY) + p * logs for p in _POWERS])
    cost = 4 * horizons * cost + 2 * (_POWERS[:, None] - _USUAL_POWER) ** 2
    likelihood = np.exp(cost.min(0) - cost)
    return _POWERS @ likelihood / likelihood.sum(0)


def by_step(errors: Windows, horizons: NDArray[Any], priors: Priors) -> NDArray[np.float64]:
    """Each step's mean, drawn towards a power of the step. Without errors, the data's deviation."""
    means, counts = _mean(errors, 0), (~np.isnan(errors)).sum(0)
    total = np.maximum(counts.sum(1, keepdims=True), 1)
    steps, evidence = np.log(np.arange(1, means.shape[1] + 1)), horizons[:, None]
    centred = steps - (counts * steps).sum(1, keepdims=True) / total
    moment = (counts * centred**2).sum(1, keepdims=True) + _TINY
    slope = (counts * centred * np.log(means + _TINY)).sum(1, keepdims=True) / moment
    growth = (evidence * slope.clip(0, 1) + 2 * priors.growth) / (evidence + 2)
    shape = np.exp(growth * steps)
    size = (counts * means / shape).sum(1, keepdims=True) / total
    curve = shape * np.where(counts.any(1, keepdims=True), size, 1)
    trust = evidence * counts / np.maximum(counts.max(1, keepdims=True), 1)
    return (trust * means + HORIZONS * curve) / (trust + HORIZONS) + _TINY
