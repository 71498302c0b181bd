"""Solves a model on the training rows, less the effects of any inputs known in advance."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from tsjax.data import Dataset
from tsjax.data.examples import TrainingWindows
from tsjax.data.joint import Joint
from tsjax.data.pool import Pool
from tsjax.data.windows import as_array
from tsjax.models import Solved, fitters
from tsjax.models.ridge import Ridge
from tsjax.models.smoothing import Smoothing, seasonal
from tsjax.solve.arithmetic import solving
from tsjax.solve.classical.effects import fit_effects
from tsjax.solve.classical.input_map import fit_input_map, input_share
from tsjax.solve.classical.rows import TrainingRows
from tsjax.solve.classical.seasonal import JointWindows, PooledWindows, Source, fit_maps
from tsjax.solve.classical.shared_forms import fit_shared_forms
from tsjax.solve.classical.smoothing import fit_own_forms
from tsjax.solve.fit import Fit

_RIDGE_WINDOWS: dict[type, Callable[[TrainingRows], Source]] = {
    Joint: JointWindows.of,
    Pool: PooledWindows,
}
_FORMS = {Joint: fit_own_forms, Pool: fit_shared_forms}


def fit_classical(
    model: Solved,
    dataset: Dataset,
    channels: Sequence[int],
    lookback: int,
    extra_periods: tuple[int, ...],
    follows_drift: bool = False,
) -> Fit:
    """A ridge is solved with the seasonal prior here, whichever one it names."""
    method = _METHODS[fitters.SEASONAL_RIDGE if isinstance(model, Ridge) else model.fitter]
    fit = method(model, TrainingRows.of(dataset, channels, follows_drift), lookback, extra_periods)
    return Fit(jax.tree.map(lambda x: np.asarray(x, np.float32), fit.params), fit.chosen)


def _less_effects(
    rows: TrainingRows, periods: tuple[int, ...], lookback: int
) -> tuple[TrainingRows, dict[str, Any]]:
    """The rows without what the known inputs add, and the parameters of `Solved.effect`."""
    if (known := rows.past.known) is None:
        return rows, {}
    with solving():
        kernel, follows = fit_effects(rows, known, tuple(sorted(periods)), lookback)
    effects = known @ kernel.T
    params: dict[str, Any] = {"effect": kernel}
    if rows.has_levels:
        effects *= np.where(follows, rows.levels(lookback), 1)
        params["follows_level"] = follows
    return rows.having((rows.past.values - effects).astype(np.float32)), params


def _ridge(model: Ridge, rows: TrainingRows, lookback: int, extra: tuple[int, ...]) -> Fit:
    rest, params = _less_effects(rows, (model.period, *extra), lookback)
    windows = _RIDGE_WINDOWS[type(rows.scheme)](rest)
    maps, chosen = fit_maps(model, windows, lookback, tuple(sorted((model.period, *extra))))
    if rows.past.known is not None:
        with solving():
            params["inputs"] = fit_input_map(model, rows, lookback, extra)
        params["input_share"] = chosen["input_share"] = input_share(rows, lookback)
    return Fit(maps | params, chosen)


def _smoothing(model: Smoothing, rows: TrainingRows, lookback: int, extra: tuple[int, ...]) -> Fit:
    rest, params = _less_effects(rows, (model.period, *extra), lookback)
    forms, chosen = _FORMS[type(rows.scheme)](model, rest, lookback, seasonal(model.period, extra))
    return Fit(forms | params, chosen)


def _own_method(model: Solved, rows: TrainingRows, lookback: int, extra: tuple[int, ...]) -> Fit:
    rest, params = _less_effects(rows, (model.period, *extra), lookback)
    origins = as_array(rows.scheme.origins("train", model.horizon, lookback))
    windows = TrainingWindows(rest.past, origins, lookback, model.horizon, model.reads_gaps)
    if not isinstance(solution := model.solve(windows), dict):
        raise TypeError(f"solve gave a {type(solution).__name__}, not a dict of parameters")
    return Fit(solution | params, {})


_METHODS: dict[fitters.Fitter, Callable[[Any, TrainingRows, int, tuple[int, ...]], Fit]] = {
    fitters.SEASONAL_RIDGE: _ridge,
    fitters.SMOOTHING: _smoothing,
    fitters.SOLVE_METHOD: _own_method,
}
