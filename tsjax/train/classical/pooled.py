"""The seasonal ridge and smoothing for pooled series, which no series' name has a part in."""

import math
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from tsjax.data.pool import scales
from tsjax.data.windows import Tape
from tsjax.layers import shared_forms
from tsjax.models.ridge import Ridge
from tsjax.models.smoothing import Smoothing
from tsjax.train.classical import ridge
from tsjax.train.classical.rows import Training, sample
from tsjax.train.classical.smoothing import form_at, spread_out
from tsjax.train.evaluation import batches, windows_at_once
from tsjax.train.ridge import Fit

_WINDOWS, _LOOKBACK_SHARES = 60_000, (0.5, 0.75, 1.0)
_SERIES = 256
_CANDIDATES = {"none": 16, "linear": 32, "damped": 48, "theta": 12}
_TINY = 1e-9

Matrix = NDArray[np.float64]


def fit_pooled_ridge(model: Ridge, rows: Training, lookback: int, periods: tuple[int, ...]) -> Fit:
    """The map of logarithms learns from the series that are positive."""
    values, spans = rows.past.values, rows.spans
    positive = (spans.sums(values <= _TINY) == 0)[spans.codes] & ~np.isnan(values)
    least = np.where(positive.any(0), np.where(positive, values, np.inf).min(0) / 2, 1)
    logs = np.log(np.where(positive, values, np.nan), dtype=np.float64)
    params = {"zero": 0 * least, "least": least, "log_share": positive.any(0) / 2}
    maps = ridge.channels_by_map(model, rows.channels)
    periods = tuple(period for period in periods if period <= lookback) or (1,)
    for prefix, own in (("", values), ("log_", logs)):
        made = [_mean_map(model, rows, own[:, c], lookback, periods, bool(prefix)) for c in maps]
        params[f"{prefix}kernel"] = np.array([kernel for kernel, _ in made])
        params[f"{prefix}bias"] = np.repeat([bias for _, bias in made], maps.shape[1], axis=0)
    return Fit(params, {"log_share": round(float(params["log_share"].mean()), 4)})


def _mean_map(
    model: Ridge,
    rows: Training,
    values: NDArray[Any],
    lookback: int,
    periods: tuple[int, ...],
    rescales: bool,
) -> tuple[Matrix, Matrix]:
    """The mean over a few look-backs. Logarithms are rescaled, so that all series weigh alike."""
    parts = []
    for column in values.T:
        own = rows.having(column[:, None])
        at = sample(own.origins(lookback), _WINDOWS // values.shape[1])
        x, y = own.past.windows(at, lookback)[0][:, 0], own.past.targets(at, model.horizon)[:, 0]
        unit = np.ones((len(at), 1))
        if rescales and isinstance(own.past.tape, Tape):
            unit = scales(column[:, None], rows.spans, own.past.tape.season)[1][
                rows.spans.codes[at]
            ]
        parts.append(((x - x[:, -1:]) / unit, (y - x[:, -1:]) / unit, 1 / unit))
    x, y, ones = map(np.concatenate, zip(*parts, strict=True))
    cycles = lookback // periods[-1]
    shorter = {math.ceil(cycles * share) * periods[-1] for share in _LOOKBACK_SHARES[:-1]}
    lookbacks = sorted({lookback, *shorter})
    kernel, bias = np.zeros((lookback, model.horizon)), np.zeros(model.horizon)
    for steps in lookbacks:
        own_kernel, constant = ridge.shrunk_map(model, x[:, -steps:], y, periods, 0.0, ones)
        kernel[-steps:] += own_kernel
        bias += constant
    return kernel / len(lookbacks), bias / len(lookbacks)


def fit_pooled_smoothing(
    model: Smoothing, rows: Training, lookback: int, periods: tuple[int, ...]
) -> Fit:
    """The few forms that together fit the series' last training windows best."""
    candidates = _candidates(model, len(periods))
    last = sample(rows.ends[rows.ends - rows.spans.starts >= (rows.least or 1)] - 1, _SERIES)
    forms = np.tile(candidates[: model.shared_forms], (rows.channels, 1, 1))
    for channel in range(rows.channels if len(last) else 0):
        parts = []
        for batch in batches(last, windows_at_once(rows.channels)):
            x, seen = rows.past.windows(batch.origins, lookback)
            x = np.where(seen, x, np.nan)[:, channel]
            losses, _ = shared_forms.each(x, candidates, model.horizon, periods)
            parts.append(np.hstack(losses, dtype=np.float64)[: batch.size])
        forms[channel] = candidates[_covering(np.vstack(parts), model.shared_forms)]
    return Fit({"forms": forms}, {"alpha": round(float(forms[..., 0].mean()), 4)})


def _covering(losses: Matrix, count: int) -> list[int]:
    """From (series, form) losses: one by one, the forms that most lower each series' best."""
    chosen: list[int] = []
    best = np.full((len(losses), 1), np.inf)
    for _ in range(count):
        totals = np.minimum(losses, best).sum(0)
        totals[chosen] = np.inf
        chosen.append(int(totals.argmin()))
        best = np.minimum(best, losses[:, chosen[-1:]])
    return chosen


def _candidates(model: Smoothing, seasons: int) -> NDArray[np.float32]:
    """Packed forms, spread over each kind that the model allows."""
    kinds = [(trend, multiplies) for trend, multiplies in model.forms().values()]
    counts = [_CANDIDATES[trend] for trend, _ in kinds]
    points = np.vstack([spread_out(count, 4 + seasons) for count in counts])
    trends, multiplies = (np.repeat(own, counts) for own in zip(*kinds, strict=True))
    flags = {name: trends == name for name in ("linear", "damped", "theta")}
    return np.asarray(_packed(points, flags, multiplies.astype(np.float32)))


@jax.jit
@jax.vmap
def _packed(point: jax.Array, trend: dict[str, jax.Array], multiplies: jax.Array) -> jax.Array:
    return form_at(point, trend, multiplies).packed()
