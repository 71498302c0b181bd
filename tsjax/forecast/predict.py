"""From a run and the user's data to the future, in the user's units."""

import dataclasses

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tsjax.data import ReadOptions, Source
from tsjax.data.past import Past
from tsjax.errors import UserError
from tsjax.forecast.bounds import Bounds
from tsjax.forecast.choice import Choice
from tsjax.forecast.conformal import Levels, parse_levels
from tsjax.forecast.ensemble import Ensemble
from tsjax.forecast.floor import Floor, checked_floor, floors, note_floor, stored_outputs
from tsjax.forecast.forecaster import Forecaster
from tsjax.forecast.history import History, note_gaps, past_of
from tsjax.forecast.layout import Outputs, checked_layout
from tsjax.forecast.pooled.history import Histories
from tsjax.forecast.pooled.predict import predict_pooled
from tsjax.forecast.preparing import prepared
from tsjax.forecast.scores import LEARNED_LATER_ROWS
from tsjax.store.results import Results
from tsjax.wording import counted, quoted

Values = NDArray[np.float64]


@dataclasses.dataclass(frozen=True, eq=False)
class Forecast:
    ensemble: Ensemble
    history: History | Histories
    values: Values
    """(step, output)."""
    bounds: dict[float, tuple[Values, Values]]
    """Each level's lower and upper bounds, shaped like `values`."""
    table: pd.DataFrame
    """As in forecast.csv. Its `attrs` hold the `trials`, the test `coverage` and the `notes`."""
    notes: list[str]
    names: list[str] = dataclasses.field(default_factory=list)
    """Of the outputs: the channels, or the pooled series."""
    scales: Values = dataclasses.field(default_factory=lambda: np.ones(0))
    """How much each output varies."""
    layout: str = "wide"


def predict(
    results: Results,
    data: Source | None = None,
    choice: Choice | None = None,
    level: Levels = None,
    origin: int | None = None,
    read: ReadOptions | None = None,
    floor: Floor = None,
    layout: str | None = None,
) -> Forecast:
    """The steps that follow `data`, or the run's own data. See `Run.forecast`."""
    levels, floor, choice = parse_levels(level), checked_floor(floor), choice or Choice()
    layout = checked_layout(layout)
    forecaster, history, notes = prepared(results, data, choice, origin, read)
    if isinstance(history, Histories):
        outputs, scales, coverage = predict_pooled(forecaster, history, levels, floor, notes)
    else:
        outputs, coverage = _predict_joint(forecaster, history, levels, floor, notes)
        scales = forecaster.final.outputs.scaler.std
    layout = outputs.layout(layout, notes)
    table = outputs.long(notes) if layout == "long" else outputs.wide(notes)
    trials = [member.trial.id for member in forecaster.judged.members]
    table.attrs = {"trials": trials, "coverage": coverage, "notes": notes}
    made = outputs.values, outputs.bounds, table, notes, outputs.names, scales, layout
    return Forecast(forecaster.final, history, *made)


def _predict_joint(
    forecaster: Forecaster, history: History, levels: list[float], floor: Floor, notes: list[str]
) -> tuple[Outputs, dict[float, float]]:
    """Also each level's coverage of the test windows."""
    ensemble = forecaster.final
    past, stored = past_of(ensemble, history, notes), stored_outputs(ensemble)
    if ensemble is not forecaster.judged and not np.isnan(stored[max(past.end, 0) :]).all():
        notes.append(LEARNED_LATER_ROWS)
    note_gaps(ensemble, past, notes)
    standardised, names = _future(ensemble, past), ensemble.outputs.names
    raw = ensemble.outputs.scaler.inverse(standardised.T)
    lowest = floors(floor, ensemble, stored, history.series.values[:, ensemble.scored])
    values, bounds = np.maximum(raw, lowest), {}
    coverage: dict[float, float] = {}
    if levels:
        widths, coverage = _intervals(Bounds(forecaster, levels), past, standardised, notes)
        for percent, width in zip(levels, widths, strict=True):
            reach = width.T * ensemble.outputs.scaler.std
            bounds[percent] = np.maximum(values - reach, lowest), values + reach
    lows = bounds[levels[-1]][0] if levels else values
    note_floor(floor, np.array(names, object)[(lows == lowest).any(axis=0)], notes)
    return Outputs(history.series, names, history.times(0, len(values)), values, bounds), coverage


def _future(ensemble: Ensemble, past: Past) -> NDArray[np.float32]:
    """(output, step), standardised."""
    with np.errstate(invalid="ignore", over="ignore"):
        ((_, (standardised,)),) = ensemble.forecasts(range(past.end, past.end + 1), past)
    if not np.isfinite(standardised).all():
        worst = ensemble.inputs.names[
            np.abs(np.nan_to_num(past.values[-ensemble.lookback :])).max(axis=0).argmax()
        ]
        raise UserError(
            f"The forecast is not finite. {quoted(worst)} is furthest from its training values: "
            "check its units, and pass any code for 'no value' as --missing."
        )
    return standardised


def _intervals(
    bounds: Bounds, past: Past, forecast: NDArray[np.float32], notes: list[str]
) -> tuple[NDArray[np.float64], dict[float, float]]:
    """The half-widths as (level, output, step), and each level's coverage of the test windows."""
    judged, test = bounds.forecaster.judged, bounds.on_test()
    windows = counted(len(judged.trial.origins(judged.dataset, "test")), "test window")
    notes += [*bounds.method(), *test.sentences(windows), *test.warnings("the test rows")]
    if judged.dataset.splits.has("test") and not test.total.any():
        notes.append("The test rows have no value to measure the coverage on.")
    return bounds.of_forecast(past, forecast, notes), test.shares()
