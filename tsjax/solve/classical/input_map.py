"""Solves the ridge's map with extra columns. `tsjax.layers.input_map` has its form."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tsjax.data.examples import sample
from tsjax.layers.context import cycle_names
from tsjax.layers.drift import Regression, bent, stretch
from tsjax.layers.input_map import LINEAR, MOST_SINGLED, recent
from tsjax.models.ridge import Ridge
from tsjax.solve.classical.effects import fit_effects
from tsjax.solve.classical.regression import CONSTANT, channels_by_map, robust_ridge, seasonal_prior
from tsjax.solve.classical.rows import TrainingRows

_PENALTY = 30.0
_PHASE = 3.0
"""The input of a phase's term, as a multiple of the others' size."""
_WINDOWS, _MOST_COLUMNS, _LONGEST_TABLE = 20_000, 1_500, 400
# From so many windows on, this map makes half of the forecast, and for joint data all of it.
_HALF_FROM, _WHOLE_FROM = 1_000, 6_000
# Bending a feature of so few values, like a flag, would only repeat it.
_FEW_VALUES = 10
_PRIOR_ROWS = 100
"""A window's own slopes are drawn towards the usual ones as if by so many rows."""
_AT_ONCE = 1000
_TINY = 1e-9

Matrix = NDArray[np.float64]


def input_share(rows: TrainingRows, lookback: int) -> float:
    """The map's share in the forecast. Its many columns pay only with many windows."""
    windows = len(rows.origins(lookback))
    # Pooled series differ in ways that only the other half follows, such as their growth.
    return 0.0 if windows < _HALF_FROM else 0.5 if windows < _WHOLE_FROM or rows.has_levels else 1.0


def fit_input_map(
    model: Ridge, rows: TrainingRows, lookback: int, extra_periods: tuple[int, ...]
) -> dict[str, Matrix]:
    """The parameters of `InputMap`. They are zero if its `input_share` is."""
    known, horizon, drifts = rows.past.known, model.horizon, rows.follows_drift
    assert known is not None
    maps, drivers = channels_by_map(model, rows.channels), 1 + min(known.shape[1], MOST_SINGLED)
    tables = dict(zip((model.period, *extra_periods), cycle_names(extra_periods), strict=True))
    params = {name: np.zeros((size, len(maps), horizon)) for size, name in tables.items()} | {
        "scale": np.ones(rows.channels),
        "bounds": np.zeros((2, rows.channels)),
        "mix": np.zeros((rows.channels, drivers, 3 * known.shape[1])),
        "kernel": np.zeros((len(maps), lookback, horizon)),
        "input_kernel": np.zeros((len(maps), drivers + drifts, lookback + horizon, horizon)),
    }
    if drifts:
        params |= {
            "lag": np.zeros(()),
            "picks": np.zeros((rows.channels, drivers - 1, known.shape[1])),
            "adapts": np.zeros((rows.channels, drivers - 1)),
            "slopes": np.zeros((2, rows.channels, 3 * (drivers - 1))),
        }
    if rows.has_levels:
        params["follows_level"] = np.zeros(rows.channels)
    if not input_share(rows, lookback):
        return params
    periods = tuple(sorted(size for size in tables if size <= lookback)) or (1,)
    cycle = max((size for size in tables if size <= _LONGEST_TABLE), default=1)
    # The sum of the effects is read over the recent rows, and a single one over a short season.
    spans = [recent(lookback), *[min(periods[0], recent(lookback))] * (drivers - 1)]
    widths = lookback + cycle + np.cumsum(np.add(spans, horizon))
    spans = spans[: max(1, int((widths <= _MOST_COLUMNS).sum()))]
    mix, follows, singled = _mix(rows, periods, lookback)
    if drifts:
        params["picks"][:] = np.eye(known.shape[1])[singled]
        params["lag"] += periods[0] if 2 * periods[0] <= lookback else 1
    places = [*range(len(spans)), *[-1] * drifts]
    params["mix"][:, : len(spans)] = mix[:, : len(spans)]
    if rows.has_levels:
        params["follows_level"][:] = follows
    for place, channels in enumerate(maps):
        x, y, phases = _design(rows, channels, params, lookback, horizon, spans)
        size = np.sqrt(np.square(x[0]).mean()) or 1.0
        factors = [size / (np.sqrt(np.square(block).mean()) + _TINY) for block in x[1:]]
        blocks = [x[0], *(factor * block for factor, block in zip(factors, x[1:], strict=True))]
        blocks.append(_PHASE * size * np.eye(cycle)[phases % cycle])
        blocks.append(np.full((len(y), 1), CONSTANT * size))
        prior, design = seasonal_prior(lookback, horizon, periods), np.hstack(blocks)
        penalty = _PENALTY if isinstance(model.penalty, str) else model.penalty
        solution = robust_ridge(design, y - x[0] @ prior, 1.0, (penalty,), rounds=1, unit=size**2)
        edges = np.cumsum([block.shape[1] for block in blocks[:-1]])
        by_lag, *ahead, by_phase, constant = np.split(solution, edges)
        params["kernel"][place] = prior + by_lag
        table, input_kernels = params[tables.get(cycle, "cycle")], params["input_kernel"][place]
        table[:, place] = size * (_PHASE * by_phase + CONSTANT * constant)
        for driver, factor, part in zip(places, factors, ahead, strict=True):
            kernel = input_kernels[driver]
            kernel[-len(part) :] = factor * part
            # The centring is linear, so the kernel does it.
            kernel[lookback - spans[0] : lookback] -= factor * part.sum(0) / spans[0]
    return params


def _mix(
    rows: TrainingRows, periods: tuple[int, ...], lookback: int
) -> tuple[Matrix, NDArray[np.bool_], NDArray[Any]]:
    """(channel, driver, bent feature): the sum of all effects, and then the largest ones alone.

    Also whether each channel's follow its level, and which features those largest are.
    """
    known = rows.past.known
    assert known is not None
    some = known[sample(rows.origins(0), _WINDOWS)]
    bends = [len(np.unique(feature)) > _FEW_VALUES for feature in some.T]
    used = np.concatenate([np.ones(len(bends), bool), bends, bends])
    effects = np.zeros((rows.channels, len(used)))
    # The map is fitted on all rows, so these are their effects and not the newest rows'.
    steady = dataclasses.replace(rows, follows_drift=False)
    effects[:, used], follows = fit_effects(steady, bent(known)[:, used], periods, lookback)
    alone = effects[:, None] * np.tile(np.eye(len(bends)), 3)
    sizes = np.array([(mix @ bent(some).T).std(1) for mix in alone]).mean(0)
    singled = np.argsort(-sizes)[:MOST_SINGLED]
    return np.hstack([effects[:, None], alone[:, singled]]), follows, singled


def _design(
    rows: TrainingRows,
    channels: NDArray[Any],
    params: dict[str, Matrix],
    lookback: int,
    horizon: int,
    spans: list[int],
) -> tuple[list[Matrix], Matrix, NDArray[Any]]:
    """Blocks of columns, targets and origins. It sets these channels' scale, bounds and mix."""
    parts, newest = [], slice(lookback - spans[0], lookback)
    widths = [*spans, *[min(int(params["lag"]), spans[0])]] if rows.follows_drift else spans
    for channel in channels:
        drivers = bent(np.asarray(rows.past.known)) @ params["mix"][channel, : len(spans)].T
        single = rows.having(rows.past.values[:, [channel]], drivers)
        if not len(at := sample(single.origins(lookback), max(_WINDOWS // len(channels), 100))):
            continue
        windows, _ = single.past.windows(at, lookback)
        z = np.dstack([windows, single.past.targets(at, horizon)])[:, 0]
        follows = "follows_level" in params and params["follows_level"][channel]
        gain = np.abs(z[:, :lookback]).mean(1)[:, None, None] if follows else 1.0
        z = z - np.median(z[:, newest], 1, keepdims=True).astype(float)
        spread = np.abs(z[:, newest]).mean()
        params["scale"][channel] = scale = LINEAR * (spread if spread > 1e-6 else 1)
        params["mix"][channel] /= scale
        if rows.follows_drift:
            scale *= stretch(LINEAR * np.abs(z[:, newest]).mean(1, keepdims=True) / scale)
        z = np.arcsinh(z / scale)  # So that no spike rules the forecast.
        gain = gain / np.reshape(scale, (-1, 1, 1))
        effects = np.asarray(single.past.features(at, lookback, horizon)) * gain
        if rows.follows_drift:
            local = _local_effects(rows, channel, params, at, z[:, :lookback], horizon)
            effects = np.hstack([effects, local[:, None]])
        params["bounds"][:, channel] = np.nanmin(z), np.nanmax(z)
        effects -= effects[..., newest].mean(-1, keepdims=True)
        blocks = [effects[:, place, lookback - span :] for place, span in enumerate(widths)]
        parts.append((z[:, :lookback], *blocks, z[:, lookback:], single.past.phases(at)))
    if not parts:  # One window of zeros leaves the map at its prior.
        sizes = lookback, *np.add(widths, horizon), horizon
        parts.append((*(np.zeros((1, size)) for size in sizes), np.zeros(1, int)))
    *x, y, phases = map(np.concatenate, zip(*parts, strict=True))
    return x, y, phases


def _local_effects(
    rows: TrainingRows,
    channel: int,
    params: dict[str, Matrix],
    origins: NDArray[Any],
    z: Matrix,
    horizon: int,
) -> Matrix:
    """(window, step): the effect that each window shows. It sets the channel's `slopes`."""
    past = rows.having(rows.past.values, rows.past.known @ params["picks"][channel].T).past
    lookback, some = z.shape[1], sample(np.arange(len(z)), _AT_ONCE)
    adapts, lag = params["adapts"][channel], int(params["lag"])

    def known(windows: NDArray[Any]) -> Any:
        return np.asarray(past.features(origins[windows], lookback, horizon), np.float32)

    def regression(windows: NDArray[Any]) -> Regression:
        return Regression.of(z[windows].astype(np.float32), known(windows), adapts, lag)

    # The spread of a rare event in one window says nothing of its size.
    quiet, usual = np.quantile(known(some)[..., :lookback].std(-1), [0.05, 0.5], axis=0)
    adapts[:] = quiet > usual / 4
    _, grams, rights = regression(some)
    gram = grams.mean(0, dtype=float)
    penalty = _PRIOR_ROWS * np.diag(gram) / max(lookback - lag - 1, 1)
    penalty += 1e-3 * penalty.mean() + 1e-6
    prior = np.linalg.solve(gram + 1e-3 * np.diag(penalty), rights.mean(0))
    params["slopes"][:, channel] = prior, penalty
    batches = np.array_split(np.arange(len(z)), -(-len(z) // _AT_ONCE))
    return np.vstack([regression(windows).effect(prior, penalty) for windows in batches])
