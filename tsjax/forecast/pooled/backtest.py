"""Pooled series replayed from successive origins, each along its own time."""

import numpy as np
import pandas as pd

from tsjax.data.panel import Whole
from tsjax.data.pool import changing, usual_ends
from tsjax.errors import UserError
from tsjax.forecast.ensemble import Ensemble
from tsjax.forecast.floor import Floor, floors_of
from tsjax.forecast.forecaster import Forecaster
from tsjax.forecast.pooled.history import Histories
from tsjax.forecast.pooled.model import Widths, forecasts, seasonal_naive
from tsjax.forecast.scores import VALIDATION_ONLY, scored, with_bounds
from tsjax.wording import listed


def backtest_pooled(
    forecaster: Forecaster,
    history: Histories,
    levels: list[float],
    floor: Floor,
    step: int,
    most: int,
    notes: list[str],
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The scores and the table of a `Backtest`. A series' last forecast may outrun its rows."""
    judged, panel = forecaster.judged, history.panel
    first = _first_origins(judged, history, notes)
    last = np.where(first < panel.lengths, np.maximum(panel.lengths - judged.horizon, first), -1)
    if not (has_rows := last >= 0).any():
        raise UserError(
            "No series has rows after those that the run was trained and chosen on, and enough "
            "before them. Give newer rows as --data."
        )
    if not has_rows.all():
        notes.append(
            f"Left out, with no row to replay: {listed(panel.only(~has_rows).labels, 40)}."
        )
    count = np.minimum((last - first) // step + 1, most or len(panel.codes))
    first = np.where(has_rows, last - (count - 1) * step, first)
    pool, past, _ = history.past(judged, first, 0)
    origins = pool.spaced(first, last, step).astype(np.int32)
    codes, made = panel.codes[origins], forecasts(judged, past, origins)

    known = history.series.values[:, judged.scored]
    negatives = np.vstack([np.zeros_like(known[:1]), np.cumsum(known < 0, axis=0)])
    lowest = floors_of(floor, negatives[origins] > negatives[panel.starts[codes]])[..., None]
    widths = Widths.of(forecaster).at(past, origins, levels) if levels else np.empty((0, 1, 1, 1))
    reaches = widths * pool.scale[codes, :, None]
    values = with_bounds(pool.in_units(made.forecast, codes), reaches, levels, lowest)
    rows, real, _ = pool.tape.places(origins, 0, judged.horizon)
    actual = np.where(real[:, None], known[rows].swapaxes(1, 2), np.nan)
    naive = pool.in_units(seasonal_naive(judged, past, origins), codes)

    window, channel, ahead = np.indices(actual.shape).reshape(3, -1)
    own, starts = codes[window], (panel.since[origins] - panel.lengths[codes])[window]
    times = (history.times(at, own) for at in (starts, starts + ahead))
    origin, time = (at if history.series.has_times else at + panel.lengths[own] for at in times)
    outputs = own * len(judged.scored) + channel
    columns = {"origin": origin, "time": time, "step": ahead + 1}
    columns |= {"channel": np.array(history.names, object)[outputs], "actual": actual.ravel()}
    table = pd.DataFrame(columns | {name: array.ravel() for name, array in values.items()})
    has_scale = changing(panel.before(known, first), panel)
    scale = pd.Series(np.where(has_scale, pool.scale, np.nan).ravel(), history.names)
    scores = scored(table, naive.ravel(), scale, pool.season, levels, notes)
    if forecaster.final is not judged:
        notes.append("A backtest uses the models from before that refit.")
    if len(mase := scores["mase"].dropna()):
        notes.append(f"The mean MASE of the {len(mase):,} series is {mase.mean():.3f}.")
    return scores, table[real[window, ahead]].reset_index(drop=True)


def _first_origins(judged: Ensemble, history: Histories, notes: list[str]) -> Whole:
    """In each series: after the rows that the run used, or where its test rows would begin."""
    pool, panel, splits = judged.dataset.pool, history.panel, judged.dataset.splits
    assert pool
    codes = pool.panel.places(panel.labels)
    used = (pool.panel.firsts[:, None] + pool.ends)[codes] - panel.firsts[:, None]
    first = np.where(codes >= 0, used[:, 1], usual_ends(panel.lengths)[:, 1])
    if (first >= panel.lengths).all() and splits.has("val") and not splits.has("test"):
        notes.append(VALIDATION_ONLY)
        first = np.where(codes >= 0, used[:, 0], first)
    return np.maximum(first, pool.least)
