"""The ridge that shrinks towards the seasonal naive forecast, and so needs no validation rows.

It is solved from the windows themselves, since each has a weight of its own.
"""

import math

import numpy as np
import scipy.linalg
from jaxtyping import Float
from numpy.lib.stride_tricks import sliding_window_view

from tsjax.models.ridge import Ridge
from tsjax.train.ridge.arithmetic import solving
from tsjax.train.ridge.solver import Fit

PENALTIES = (3.0, 20.0)
"""As so many windows in which the prior was right. The solutions are averaged."""
_LOOKBACKS, _REWEIGHTINGS = 3, 2
# The input of the constant term, as a share of the others' size. A smaller one is shrunk more.
CONSTANT = 0.5
_WINDOWS_IN_ALL, _WINDOWS_A_MAP = 20_000, 4_000
# Further than so many deviations from zero, the logarithm is a straight line.
_FARTHEST_ZERO = 100.0
_TINY = 1e-9

Values = Float[np.ndarray, "channel time"]


def fit_seasonal(
    model: Ridge,
    values: Values,
    observed: np.ndarray | None,
    zero: np.ndarray,
    lookback: int,
    periods: tuple[int, ...],
) -> Fit:
    """`values` are standardised and filled, and `zero` is each channel's true zero."""
    values = values.astype(np.float64)
    seen = np.ones(values.shape, bool) if observed is None else observed
    least = values.min(1) - zero
    positive = (least > 1e-6) & (zero > -_FARTHEST_ZERO)
    zero, least = np.where(positive, zero, 0), np.where(positive, least / 2, 1)
    logs = np.log(np.maximum(values - zero[:, None], least[:, None]))
    params = {"zero": zero, "least": least, "log_share": positive / 2}
    maps = channels_by_map(model, len(values))
    most = max(_WINDOWS_A_MAP, _WINDOWS_IN_ALL // len(maps))
    for prefix, series, used in (("", values, np.ones_like(positive)), ("log_", logs, positive)):
        kernel = params[f"{prefix}kernel"] = np.zeros((len(maps), lookback, model.horizon))
        bias = params[f"{prefix}bias"] = np.zeros((len(values), model.horizon))
        for place, own in enumerate(channels[used[channels]] for channels in maps):
            if len(own):
                with solving():
                    made = _mean_map(model, series[own], seen[own], lookback, periods, most)
                kernel[place], bias[own] = made
    chosen = {"log_share": round(float(params["log_share"].mean()), 4)}
    return Fit({name: array.astype(np.float32) for name, array in params.items()}, chosen)


def _mean_map(
    model: Ridge,
    values: Values,
    seen: np.ndarray,
    lookback: int,
    periods: tuple[int, ...],
    most: int,
) -> tuple[np.ndarray, np.ndarray]:
    """The mean over a few look-backs of whole cycles: a kernel, and each channel's constant."""
    periods = tuple(period for period in periods if period <= lookback) or (1,)
    cycles = lookback // periods[-1]
    shorter = (math.ceil(cycles * n / _LOOKBACKS) * periods[-1] for n in range(1, _LOOKBACKS))
    lookbacks = {lookback, *shorter}
    changes = np.abs(values[:, periods[0] :] - values[:, : -periods[0]])
    scale = changes.sum(1, keepdims=True) / max(changes.shape[1], 1) + _TINY
    kernel, bias = np.zeros((lookback, model.horizon)), np.zeros(model.horizon)
    for steps in sorted(lookbacks):
        x, y = _windows(values / scale, seen, steps, model.horizon, most)
        own, constant = shrunk_map(model, x, y, periods, weighting=1.0)
        kernel[-steps:] += own
        bias += constant
    return kernel / len(lookbacks), scale * bias / len(lookbacks)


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
        made = x @ solution
        errors = np.abs(y - made).mean(1, where=counts)
        y = np.where(counts, y, made)
        solution = _ridge(x, y, calm / (errors + 0.3 * errors.mean() + _TINY), penalties, unit)
    return solution


def _windows(
    values: Values, seen: np.ndarray, steps: int, horizon: int, most: int
) -> tuple[np.ndarray, np.ndarray]:
    """Inputs, and targets that are NaN if missing. The newest windows have only some targets."""
    padding = (0, 0), (0, horizon)
    windows = sliding_window_view(np.pad(values, padding), steps + horizon, axis=1)
    counts = sliding_window_view(np.pad(seen, padding)[:, steps:], horizon, axis=1)
    channel, start = np.nonzero(counts.any(2))
    if len(start) > most:  # A fixed stride could miss some phases of a cycle.
        kept = np.random.RandomState(0).choice(len(start), most, replace=False)
        channel, start = channel[kept], start[kept]
    own = windows[channel, start]
    own -= own[:, [steps - 1]]
    return own[:, :steps], np.where(counts[channel, start], own[:, steps:], np.nan)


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
