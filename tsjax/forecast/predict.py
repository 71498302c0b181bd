"""From a run and the user's data to the future, in the user's units."""

import dataclasses
import itertools

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tsjax.data import ReadOptions, Series, Source, load
from tsjax.errors import UserError
from tsjax.forecast.choice import Choice, choose
from tsjax.forecast.conformal import Levels, level_text, parse_levels
from tsjax.forecast.ensemble import Ensemble
from tsjax.forecast.history import History, new_history, stored_history, window
from tsjax.forecast.intervals import calibrate
from tsjax.store.record import Status
from tsjax.store.results import Results
from tsjax.wording import quoted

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
) -> Forecast:
    """The steps that follow `data`, or the run's own data. See `Run.forecast`."""
    levels, read = parse_levels(level), read or ReadOptions()
    if data is None and read != ReadOptions():
        raise UserError("The reading flags say how to read --data, which was not given.")
    series = None if data is None else _read(results, data, read)
    notes = [] if series is None else [f"{series.name}: {note}" for note in series.notes]
    ensemble = choose(results, choice or Choice(), series, notes)
    if series is None:
        history = stored_history(ensemble, origin)
    else:
        history = new_history(ensemble, series, origin, bool(read.timezone), notes)
    values = _future(ensemble, history, notes)
    bounds, coverage = {}, {}
    if levels:
        intervals = calibrate(ensemble, levels, notes)
        coverage = intervals.coverage
        for percent, width in zip(levels, intervals.widths, strict=True):
            reach = width.T * ensemble.outputs.scaler.std
            bounds[percent] = (values - reach, values + reach)
    table = _table(history.times(0, len(values)), ensemble.outputs.names, values, bounds, notes)
    trials = [member.trial.id for member in ensemble.members]
    table.attrs = {"trials": trials, "coverage": coverage, "notes": notes}
    return Forecast(ensemble, history, values, bounds, table, notes)


def _read(results: Results, data: Source, read: ReadOptions) -> Series:
    """Reads in the training data's named zone, without which daylight saving looks like a gap."""
    firsts = {trial.fingerprint: trial for trial in results.finished(Status.DONE)}
    clocks = [results.dataset(trial).series.clock for trial in firsts.values()]
    zones = {clock.to_json()["timezone"] if clock else None for clock in clocks}
    if read.timezone is None and len(zones) == 1 and zones != {"UTC"}:
        read = dataclasses.replace(read, timezone=zones.pop())
    return load(data, read)


def _future(ensemble: Ensemble, history: History, notes: list[str]) -> Values:
    origin = history.origin or 0
    if abs(origin) >= 2**30:
        origin %= ensemble.trial.repeats_after or 1  # Origins are 32-bit on the device.
    with np.errstate(over="ignore"):
        x = window(ensemble, history, notes).astype(np.float32)
    standardised = np.asarray(ensemble(x[None], np.array([origin], np.int32)))[0].T
    if not np.isfinite(standardised).all():
        worst = ensemble.inputs.names[np.abs(x).max(axis=1).argmax()]
        raise UserError(
            f"The forecast is not finite. {quoted(worst)} is furthest from its training values: "
            "check its units, and pass any code for 'no value' as --missing."
        )
    return ensemble.outputs.scaler.inverse(standardised)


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
