"""What each input that is known in advance adds to a channel at its part step."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tsjax.data.examples import sample
from tsjax.data.panel import Panel
from tsjax.solve.classical.rows import TrainingRows

_ROUNDS, _HUBER = 4, 2.0
_EVIDENCE = 3.0
"""An effect counts from so many standard errors on."""
# A series that has had no promotion yet has a small scale, so in doubt effects follow the level.
_LEVEL_ALLOWANCE = 1.02
_NEWEST = (1 / 3, 1 / 9)
"""The shares of the rows that are asked in turn whether the effects have drifted."""
_STILL = 0.1
_LEAST_ROWS, _MOST_CELLS, _BLOCKS, _TINY = 10, 2**24, 30, 1e-9

Matrix = NDArray[np.float64]


def fit_effects(
    rows: TrainingRows, known: NDArray[Any], periods: tuple[int, ...], lookback: int
) -> tuple[Matrix, NDArray[np.bool_]]:
    """(channel, feature) for (time, feature) `known`, and whether each channel's follow its level.

    They come from changes over a season, in which neither level nor season is left. Pooled series
    share them: as shares of the level, or in units of their scale where that fits better. If
    they may drift, they are those of the newest rows, as far as these clearly differ.
    """
    typical = np.median(rows.lengths)
    lag = max((period for period in periods if 3 * period <= typical), default=1)
    effects, follows = np.zeros((rows.channels, known.shape[1])), np.zeros(rows.channels, bool)
    levels = rows.levels(lookback) if rows.has_levels else None
    for channel, values in enumerate(rows.past.values.T):
        at = np.flatnonzero(rows.spans.since > lag)
        at = at[~np.isnan(values[at] + values[at - 1] + values[at - lag] + values[at - lag - 1])]
        if len(at := sample(at, _MOST_CELLS // known.shape[1])) < _LEAST_ROWS:
            continue
        now, before = (
            np.column_stack([known[t] - known[t - lag], values[t] - values[t - lag]]).astype(float)
            for t in (at, at - 1)
        )
        sampled = rows.spans.resized(np.bincount(rows.spans.codes[at], minlength=len(rows.spans)))
        changes = _detrended(sampled, now, before)
        effects[channel], error = _regressed(*changes)
        if levels is not None:
            now[:, :-1] *= levels[at, channel, None]
            before[:, :-1] *= levels[at, channel, None]
            shares, other = _regressed(*(by_level := _detrended(sampled, now, before)))
            if other <= _LEVEL_ALLOWANCE * error:
                effects[channel], follows[channel], changes = shares, True, by_level
        age = 1 - rows.spans.since[at] / rows.lengths[rows.spans.codes[at]]
        for share in _NEWEST if rows.follows_drift else ():
            effects[channel] += _drift(effects[channel], changes, age < share)
    return effects, follows


def _drift(effects: Matrix, changes: tuple[Matrix, Matrix], is_new: NDArray[np.bool_]) -> Matrix:
    """By how much the effects in the new rows differ from the given ones.

    An input that has nearly stopped moving in them keeps its effect.
    """
    if is_new.sum() < 2 * _BLOCKS:
        return np.zeros_like(effects)
    inputs = changes[0][:, :-1]
    moves = inputs[is_new].std(0) > _STILL * inputs.std(0)
    new = (part[is_new] for part in changes)
    less = (np.column_stack([x[:, :-1] * moves, x[:, -1] - x[:, :-1] @ effects]) for x in new)
    return _regressed(*less)[0]


def _detrended(series: Panel, now: Matrix, before: Matrix) -> tuple[Matrix, Matrix]:
    trend = (series.sums(now) / np.maximum(series.lengths, 1)[:, None])[series.codes]
    return now - trend, before - trend


def _regressed(now: Matrix, before: Matrix) -> tuple[Matrix, float]:
    """The last column on the others, robustly, with errors that remember the step `before`.

    Also the mean error that is left.
    """
    size = np.sqrt(np.square(now).mean(0))
    if not size[-1] > _TINY:
        return np.zeros(len(size) - 1), 0.0
    size[:-1] = np.where(size[:-1] > 1e-6, size[:-1], np.inf)  # A seasonal input has no effect.
    now, before, weights, memory = now / size, before / size, np.ones(len(now)), 0.0
    for _ in range(_ROUNDS):
        fresh = now - memory * before
        x, y = fresh[:, :-1], fresh[:, -1]
        gram, right = x.T @ (x * weights[:, None]), x.T @ (y * weights)
        effects = np.linalg.solve(gram + np.eye(len(gram)), right)
        errors = y - x @ effects
        weights = 1 / np.maximum(np.abs(errors) / (_HUBER * np.abs(errors).mean() + _TINY), 1)
        left, last = (part[:, -1] - part[:, :-1] @ effects for part in (now, before))
        memory = np.clip(left @ last / (last @ last + _TINY), 0, 1)
    # Errors are not independent, so the noise of each effect is measured over blocks of time.
    pulls = x * (weights * errors)[:, None]
    blocks = np.add.reduceat(pulls, np.arange(0, len(x), -(-len(x) // _BLOCKS)))
    noise = np.square(blocks).sum(0) / (np.diag(gram) + _TINY)
    noise = np.maximum(noise, 2 * np.mean(weights * errors**2)) + _TINY
    for _ in range(30):  # Penalties that grow as an effect shrinks take the doubtful ones to zero.
        penalties = (_EVIDENCE / 2) ** 2 * noise / (effects**2 + _TINY**2)
        effects = np.linalg.solve(gram + np.diag(penalties + 1e-6), right)
    effects = np.where(np.abs(effects) > 1e-6, effects, 0)
    return size[-1] * effects / size[:-1], size[-1] * np.abs(y - x @ effects).mean()
