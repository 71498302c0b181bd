"""Fits a classical model to joint or pooled series, less the effects of any known inputs."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from tsjax.data import Dataset, fill_forward
from tsjax.models.ridge import Ridge
from tsjax.models.smoothing import Smoothing, seasonal
from tsjax.train.classical.effects import fit_effects
from tsjax.train.classical.input_map import fit_input_map, input_share
from tsjax.train.classical.pooled import fit_pooled_ridge, fit_pooled_smoothing
from tsjax.train.classical.ridge import fit_seasonal
from tsjax.train.classical.rows import Training
from tsjax.train.classical.smoothing import fit_smoothing
from tsjax.train.ridge import Fit
from tsjax.train.ridge.arithmetic import solving


def fit_classical(
    model: Ridge | Smoothing,
    dataset: Dataset,
    channels: Sequence[int],
    lookback: int,
    extra_periods: tuple[int, ...],
) -> Fit:
    rows, periods = Training.of(dataset, channels), tuple(sorted((model.period, *extra_periods)))
    more: dict[str, Any] = {}
    if (known := rows.past.known) is not None:
        with solving():
            more["effect"], follows = fit_effects(rows, known, periods, lookback)
            if isinstance(model, Ridge):
                more["inputs"] = fit_input_map(model, rows, lookback, extra_periods)
                more["input_share"] = input_share(rows, lookback)
        effects = known @ more["effect"].T
        if dataset.pool:
            more["follows_level"] = follows
            effects *= np.where(follows, rows.levels(lookback), 1)
        rows = rows.having((rows.past.values - effects).astype(np.float32))
    values, seasons = rows.past.values, seasonal(model.period, extra_periods)
    if isinstance(model, Smoothing):
        if dataset.pool:
            fit = fit_pooled_smoothing(model, rows, lookback, seasons)
        else:
            fit = fit_smoothing(model, values.T[:, -lookback:], rows.zero, seasons)
    elif dataset.pool:
        with solving():
            fit = fit_pooled_ridge(model, rows, lookback, periods)
    else:
        seen = ~np.isnan(values.T)
        fit = fit_seasonal(model, fill_forward(values).T, seen, rows.zero, lookback, periods)
    chosen = fit.chosen | {name: more[name] for name in more.keys() & {"input_share"}}
    return Fit(jax.tree.map(lambda x: np.asarray(x, np.float32), fit.params | more), chosen)
