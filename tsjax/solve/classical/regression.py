"""Robust ridge regression of windows, shrunk towards the seasonal naive forecast."""

import math

import numpy as np
import scipy.linalg

from tsjax.models.ridge import Ridge

PENALTIES = (3.0, 20.0)
"""As so many windows in which the prior was right. The solutions are averaged."""
_REWEIGHTINGS = 2
# The input of the constant term, as a share of the others' size. A smaller one is shrunk more.
CONSTANT = 0.5
_TINY = 1e-9


def channels_by_map(model: Ridge, channels: int) -> np.ndarray:
    return np.arange(channels).reshape((-1, 1) if model.per_channel else (1, -1))


def seasonal_prior(steps: int, horizon: int, periods: tuple[int, ...]) -> np.ndarray:
    """The kernel of the mean of the periods' seasonal naive forecasts."""
    ahead, prior = np.arange(horizon), np.zeros((steps, horizon))
    for period in periods:
        prior[steps - period + ahead % period, ahead] += 1 / len(periods)
    return prior


def shrunk_map(
    model: Ridge,
    x: np.ndarray,
    y: np.ndarray,
    periods: tuple[int, ...],
    weighting: float,
    ones: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """From a window less its last value to the future less that value, which is NaN if missing.

    `weighting` stands for the model's `auto`. `ones` is the number 1 in each window's unit.
    """
    (windows, steps), lag = x.shape, periods[0]
    prior = seasonal_prior(steps, model.horizon, periods)
    if not windows:
        return prior, np.zeros(model.horizon)
    calm: np.ndarray | float = 1.0
    if power := weighting if isinstance(model.weighting, str) else model.weighting:
        spread = np.abs(x[:, lag:] - x[:, :-lag]).mean(1) if steps > lag else x.std(1)
        calm = (spread + 0.2 * spread.mean() + _TINY) ** -power
    ones = np.ones((windows, 1)) if ones is None else ones
    constant = CONSTANT * math.sqrt(np.square(x).mean() / np.square(ones).mean()) or 1.0
    penalties = PENALTIES if isinstance(model.penalty, str) else (model.penalty,)
    solution = robust_ridge(np.hstack([x, constant * ones]), y - x @ prior, calm, penalties)
    return prior + solution[:-1], constant * solution[-1]


def robust_ridge(
    x: np.ndarray,
    y: np.ndarray,
    calm: np.ndarray | float,
    penalties: tuple[float, ...],
    rounds: int = _REWEIGHTINGS,
    unit: float | None = None,
) -> np.ndarray:
    """`calm` weighs the windows. A penalty's `unit` is by default the inputs' mean square."""
    counts = ~np.isnan(y)
    y = np.where(counts, y, 0)
    solution = _ridge(x, y, calm * np.ones(len(x)), penalties, unit)
    # Weighting by the inverse error turns squared errors into absolute ones. A missing target is
    # replaced by its forecast, so that it pulls on nothing.
    for _ in range(rounds):
        fitted = x @ solution
        errors = np.abs(y - fitted).mean(1, where=counts)
        y = np.where(counts, y, fitted)
        solution = _ridge(x, y, calm / (errors + 0.3 * errors.mean() + _TINY), penalties, unit)
    return solution


def _ridge(
    x: np.ndarray,
    y: np.ndarray,
    weights: np.ndarray,
    penalties: tuple[float, ...],
    unit: float | None,
) -> np.ndarray:
    root = np.sqrt(weights / weights.mean())[:, None]
    weighted = x * root
    gram, right = weighted.T @ weighted, weighted.T @ (y * root)
    diagonal = (unit or np.trace(gram) / x.size) * np.eye(len(gram))
    factors = (scipy.linalg.cho_factor(gram + max(p, 1e-6) * diagonal) for p in penalties)
    return np.mean([scipy.linalg.cho_solve(factor, right) for factor in factors], axis=0)
