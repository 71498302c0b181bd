"""From a run and the user's data to the future, in the user's units."""

import dataclasses
import itertools

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tsjax.data import ReadOptions, Source
from tsjax.errors import UserError
from tsjax.forecast.bounds import Bounds
from tsjax.forecast.choice import Choice
from tsjax.forecast.conformal import Levels, level_text, parse_levels
from tsjax.forecast.ensemble import Ensemble
from tsjax.forecast.floor import Floor, checked_floor, floors, stored_outputs
from tsjax.forecast.forecaster import prepared
from tsjax.forecast.history import History, note_gaps, past_of
from tsjax.forecast.past import Past
from tsjax.store.results import Results
from tsjax.wording import counted, listed, quoted

Values = NDArray[np.float64]


@dataclasses.dataclass(frozen=True, eq=False)
class Forecast:
    ensemble: Ensemble
    history: History
    values: Values
    """(step, output)."""
    bounds: dict[float, tuple[Values, Values]]
    """Each level's lower and upper bounds, shaped like `values`."""
    table: pd.DataFrame
    """As in forecast.csv. Its `attrs` hold the `trials`, the test `coverage` and the `notes`."""
    notes: list[str]


def predict(
    results: Results,
    data: Source | None = None,
    choice: Choice | None = None,
    level: Levels = None,
    origin: int | None = None,
    read: ReadOptions | None = None,
    floor: Floor = None,
) -> Forecast:
    """The steps that follow `data`, or the run's own data. See `Run.forecast`."""
    levels, floor, choice = parse_levels(level), checked_floor(floor), choice or Choice()
    forecaster, history, notes = prepared(results, data, choice, origin, read)
    ensemble = forecaster.final
    past = past_of(ensemble, history)
    if ensemble is not forecaster.judged and past.end < len(ensemble.dataset.values):
        notes.append(
            "Warning: the refit has learned from rows after the end of this data. To score "
            "forecasts of those, use tsjax backtest."
        )
    note_gaps(ensemble, past, notes)
    standardised = _future(ensemble, past)
    raw = ensemble.outputs.scaler.inverse(standardised.T)
    lowest = floors(
        floor, ensemble, stored_outputs(ensemble), history.series.values[:, ensemble.scored]
    )
    values, bounds = np.maximum(raw, lowest), {}
    coverage: dict[float, float] = {}
    if levels:
        widths, coverage = _intervals(Bounds(forecaster, levels), past, standardised, notes)
        for percent, width in zip(levels, widths, strict=True):
            reach = width.T * ensemble.outputs.scaler.std
            bounds[percent] = np.maximum(values - reach, lowest), values + reach
    lows = bounds[levels[-1]][0] if levels else values
    if floor in (None, "auto") and (held := (lows == lowest).any(axis=0)).any():
        names = listed(np.array(ensemble.outputs.names, object)[held])
        notes.append(f"Kept {names} at 0 or above, as in the data. --floor none allows less.")
    table = _table(history.times(0, len(values)), ensemble.outputs.names, values, bounds, notes)
    trials = [member.trial.id for member in forecaster.judged.members]
    table.attrs = {"trials": trials, "coverage": coverage, "notes": notes}
    return Forecast(ensemble, history, values, bounds, table, notes)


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


def _table(
    times: pd.Index,
    names: list[str],
    values: Values,
    bounds: dict[float, tuple[Values, Values]],
    notes: list[str],
) -> pd.DataFrame:
    columns = dict(zip(names, values.T, strict=True))

    def free(name: str) -> str:
        numbered = (f"{name}_{number}" for number in itertools.count(2))
        found = next(n for n in itertools.chain([name], numbered) if n not in columns)
        if found != name:
            notes.append(f"The name {quoted(name)} is taken, so that column is {quoted(found)}.")
        return found

    for (place, name), level in itertools.product(enumerate(names), bounds):
        for side, bound in zip(("lo", "hi"), bounds[level], strict=True):
            columns[free(f"{name}-{side}-{level_text(level)}")] = bound[:, place]
    return pd.DataFrame({free(str(times.name)): times, **columns})
