"""The steps that follow each pooled series, in the user's units."""

import numpy as np
from numpy.typing import NDArray

from tsjax.data.past import Past
from tsjax.data.pool import Pool
from tsjax.data.windows import Tape
from tsjax.errors import UserError
from tsjax.forecast import inputs
from tsjax.forecast.ensemble import Ensemble
from tsjax.forecast.floor import Floor, floors_of, note_floor
from tsjax.forecast.forecaster import Forecaster
from tsjax.forecast.layout import Outputs
from tsjax.forecast.pooled.history import Histories
from tsjax.forecast.pooled.model import Widths, forecasts
from tsjax.forecast.scores import LEARNED_LATER_ROWS
from tsjax.wording import counted, listed


def predict_pooled(
    forecaster: Forecaster, history: Histories, levels: list[float], floor: Floor, notes: list[str]
) -> tuple[Outputs, NDArray[np.float64], dict[float, float]]:
    """Also each output's scale, and each level's coverage of the test windows."""
    ensemble, panel = forecaster.final, history.panel
    horizon, codes, names = ensemble.horizon, np.arange(len(panel)), np.array(history.names, object)
    pool, past, coded = history.past(ensemble, panel.lengths, ensemble.trial.horizon)
    steps = np.arange(horizon)
    inputs.check_horizon(
        ensemble, coded, pool.panel, lambda at: history.times(steps, codes[[at]]), notes
    )
    origins = (pool.panel.starts + panel.lengths).astype(np.int32)
    raw = pool.in_units(forecasts(ensemble, past, origins).forecast, codes)
    if (wild := ~np.isfinite(raw).all(axis=2).ravel()).any():
        raise UserError(
            f"The forecast of {listed(names[wild])} is not finite. Check those values, and pass "
            "any code for 'no value' as --missing."
        )
    known = history.series.values[:, ensemble.scored]
    if (empty := panel.sums(~np.isnan(known)) == 0).any():
        notes.append(f"Warning: no value, so no forecast, for {listed(names[empty.ravel()])}.")
        raw[empty] = np.nan
    _note_history(ensemble, history, pool, past, notes)
    if ensemble is not forecaster.judged and _ends_early(ensemble, history):
        notes.append(LEARNED_LATER_ROWS)

    lowest = floors_of(floor, panel.sums(known < 0) > 0)[..., None]
    values, bounds, coverage = np.maximum(raw, lowest), {}, {}
    if levels:
        widths = Widths.of(forecaster)
        coverage = _judged(widths, past, origins, levels, notes)
        for level, width in zip(levels, widths.at(past, origins, levels), strict=True):
            reach = width * pool.scale[..., None]
            bounds[level] = _by_step(np.maximum(values - reach, lowest)), _by_step(values + reach)
    lows = bounds[levels[-1]][0] if levels else _by_step(values)
    note_floor(floor, names[(lows == lowest.ravel()).any(axis=0)], notes)
    times = history.times(np.tile(steps, len(panel)), codes.repeat(horizon))
    outputs = Outputs(history.series, history.outputs, times, _by_step(values), bounds)
    return outputs, pool.scale.ravel(), coverage


def _ends_early(ensemble: Ensemble, history: Histories) -> bool:
    """Whether the run has later values of one of these series."""
    stored = ensemble.dataset.series
    filled = stored.spans.filled(stored.values[:, ensemble.outputs.places])
    codes = filled.places(history.panel.labels)
    is_placed = history.series.has_times
    has_values = (codes >= 0) & (filled.lengths[codes] > 0)
    return is_placed and bool((has_values & (filled.ends[codes] > history.panel.ends)).any())


def _by_step(windows: NDArray[np.float64]) -> NDArray[np.float64]:
    """From (series, channel, step) to (step, output)."""
    return windows.reshape(-1, windows.shape[-1]).T


def _note_history(
    ensemble: Ensemble, history: Histories, pool: Pool, past: Past, notes: list[str]
) -> None:
    panel = history.panel
    notes.append(f"Forecast {len(panel):,} series, each from its own last row.")
    for kind, chosen in (
        ("repeat their last season", (panel.lengths < pool.least) & (panel.lengths >= pool.season)),
        ("repeat their last value", panel.lengths < min(pool.least, pool.season)),
    ):
        if chosen.any():
            kind = kind if pool.season > 1 else "repeat their last value"
            notes.append(
                f"Warning: the model needs {pool.least:,} rows of a series, so these {kind}: "
                f"{listed(panel.only(chosen).labels, 40)}."
            )
    read = panel.since >= (panel.lengths - ensemble.lookback)[panel.codes]
    if missing := np.isnan(history.series.values[read]).sum():
        skipped = " Smoothing skips them instead." if ensemble.smooths else ""
        notes.append(f"Filled {counted(missing, 'missing input')} from the past.{skipped}")


def _judged(
    widths: Widths, past: Past, origins: NDArray[np.int32], levels: list[float], notes: list[str]
) -> dict[float, float]:
    """Says how the intervals held on the test rows, and on the newest rows of each series."""
    judged = widths.judged
    assert isinstance(past.tape, Tape) and judged.dataset.pool
    if rows := int(widths.spread.rows.max()):
        notes.append(
            f"Intervals: from the errors on {counted(rows, 'validation row')} of all series, "
            "scaled to each one's recent changes."
        )
    else:
        notes.append("Warning: no errors are known, so the intervals rest on an assumed size.")
    test = widths.coverage(judged.stored, widths.tested, levels)
    notes += test.sentences(counted(len(widths.tested.origins), "test window"))
    notes += test.warnings("the test rows")
    back = np.minimum(judged.horizon, past.tape.since[origins] - judged.dataset.pool.least)
    earlier = forecasts(judged, past, (origins - back)[back > 0])
    notes += widths.coverage(past, earlier, levels).warnings("the newest rows")
    return test.shares()
