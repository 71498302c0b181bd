"""A run's forecasts from successive origins, scored in the user's units."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tsjax.data import ReadOptions, Source
from tsjax.data.past import Past
from tsjax.data.usual import usual_seasons
from tsjax.errors import UserError
from tsjax.forecast.bounds import Bounds
from tsjax.forecast.choice import Choice
from tsjax.forecast.conformal import Levels, parse_levels
from tsjax.forecast.floor import Floor, checked_floor, floors, stored_outputs
from tsjax.forecast.forecaster import Forecaster
from tsjax.forecast.history import History, past_of
from tsjax.forecast.pooled.backtest import backtest_pooled
from tsjax.forecast.pooled.history import Histories
from tsjax.forecast.preparing import prepared
from tsjax.forecast.scores import VALIDATION_ONLY, Windows, scored, with_bounds
from tsjax.spec.config import positive_whole
from tsjax.store.results import Results
from tsjax.wording import counted, listed


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    scores: pd.DataFrame
    """A row for each channel: `mae`, `mase`, `bias`, `naive_mae` and each `covered-LEVEL`."""
    table: pd.DataFrame
    """A row for each origin, channel and step."""
    notes: list[str]
    history: History | Histories

    def __repr__(self) -> str:
        return "\n".join([self.scores.to_string(), "", *self.notes])


def backtest(
    results: Results,
    data: Source | None = None,
    choice: Choice | None = None,
    level: Levels = 80,
    origins: int | None = None,
    step: int | None = None,
    origin: int | None = None,
    read: ReadOptions | None = None,
    floor: Floor = None,
) -> Backtest:
    """See `Run.backtest`."""
    levels, floor, choice = parse_levels(level), checked_floor(floor), choice or Choice()
    for name, value in (("--origins", origins), ("--step", step)):
        if value is not None:
            positive_whole(name, value)
    forecaster, history, notes = prepared(results, data, choice, origin, read)
    judged = forecaster.judged
    step, origins = int(step or judged.horizon), int(origins or 0)
    if encoder := judged.dataset.encoder:
        notes.append(f"Each forecast is given the true future of {listed(encoder.names)}.")
    if isinstance(history, Histories):
        made = backtest_pooled(forecaster, history, levels, floor, step, origins, notes)
        return Backtest(*made, notes, history)
    if history.origin is None:
        rows = len(judged.dataset.values)
        raise UserError(
            "Neither its times nor its values place this data beside the run's, so the models may "
            "have learned from the rows that they would be scored on. Pass --origin N, the number "
            f"of steps from the first training row to this data's end. If its rows are all new, "
            f"that is --origin {rows + len(history.series.values)}."
        )
    past = past_of(judged, history)
    at = _origins(forecaster, past, step, origins, notes)
    forecast, widths = _replayed(forecaster, past, at, levels)

    known, starts = history.series.values[:, judged.scored], at - past.first
    stored = stored_outputs(judged)
    ends = np.maximum(at, judged.dataset.splits.val_end)
    lowest = np.array(
        [
            floors(floor, judged, stored[:end], known[:row])
            for row, end in zip(starts, ends, strict=True)
        ]
    )[..., None]
    values = {"actual": Past(known).targets(starts, judged.horizon)}
    values |= with_bounds(forecast, widths, levels, lowest)
    table = _table(history, at - past.end, judged.outputs.names, values)

    season = _season(forecaster, int(starts[0]))
    last = past.windows(at, season)[0][:, judged.scored][..., np.arange(judged.horizon) % season]
    naive, before = judged.outputs.in_units(last).ravel(), known[: starts[0]]
    changes = pd.DataFrame(np.abs(before[season:] - before[:-season]), columns=judged.outputs.names)
    scores = scored(table, naive, changes.mean(), season, levels, notes)
    return Backtest(scores, table, notes, history)


def _origins(
    forecaster: Forecaster, past: Past, step: int, most: int, notes: list[str]
) -> NDArray[np.int32]:
    """Counted back from the last, whose forecast ends at the last row."""
    judged, splits = forecaster.judged, forecaster.judged.dataset.splits
    last, earliest = past.end - judged.horizon, past.first + forecaster.final.least_rows
    first = splits.val_end
    if last < first and splits.has("val") and not splits.has("test"):
        first = splits.train_end
        notes.append(VALIDATION_ONLY)
    if last < earliest:
        raise UserError(
            f"A backtest needs {forecaster.final.least_rows:,} rows of history and then "
            f"{judged.horizon:,} to forecast, but the data has {len(past.values):,}. Give more "
            "rows as --data, or a shorter --horizon."
        )
    if last < first:
        raise UserError(
            f"The data has no {counted(judged.horizon, 'row')} after those that the run was "
            "trained and chosen on. Give newer rows as --data, or a shorter --horizon."
        )
    at = np.arange(last, max(first, earliest) - 1, -step, dtype=np.int32)[: most or None][::-1]
    if len(at) < most:
        notes.append(
            f"There is room for {counted(len(at), 'origin')} only; a smaller --step gives more."
        )
    if forecaster.final is not judged and at[0] < len(judged.dataset.values):
        notes.append("Origins inside the run's data use the models from before that refit.")
    return at


def _replayed(
    forecaster: Forecaster, past: Past, at: NDArray[np.int32], levels: list[float]
) -> tuple[Windows, NDArray[np.float64]]:
    """The forecasts from these origins, and each level's half-widths."""
    bounds, forecasts, widths = Bounds(forecaster, levels), [], []
    replay = forecaster.replay(past, int(at[0]) - (bounds.memory if levels else 0), int(at[-1]) + 1)
    for made, own in bounds.around(replay) if levels else ((made, np.nan) for made in replay):
        wanted = np.isin(made.origins, at)
        forecasts.append(made.forecast[wanted])
        widths.append(np.broadcast_to(own, (len(levels), *made.forecast.shape))[:, wanted])
    outputs = forecaster.judged.outputs
    std = outputs.scaler.std[:, None]
    return outputs.in_units(np.concatenate(forecasts)), np.concatenate(widths, axis=1) * std


def _season(forecaster: Forecaster, rows: int) -> int:
    """The calendar's shortest, or else the models', so that runs on one file can be compared."""
    judged = forecaster.judged
    own = sorted({period for member in judged.members for period in member.trial.periods} - {1})
    return next((p for p in (*usual_seasons(judged.dataset.series)[:1], *own) if p < rows), 1)


def _table(
    history: History, origins: NDArray[Any], names: list[str], values: dict[str, Windows]
) -> pd.DataFrame:
    """`origins` count from the row after the data. Without times, a time is a row from 1."""
    rows, first = len(history.series.values), int(origins[0])
    times = history.times(first, -first)
    times = times if history.series.has_times else times + rows
    window, channel, step = np.indices(values["actual"].shape).reshape(3, -1)
    starts = origins[window] - first
    return pd.DataFrame(
        {
            "origin": times[starts],
            "time": times[starts + step],
            "step": step + 1,
            "channel": np.array(names, object)[channel],
            **{name: array.ravel() for name, array in values.items()},
        }
    )
