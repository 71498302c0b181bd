"""From a run and the user's data to the future, in the user's units."""

import dataclasses

import numpy as np
import pandas as pd

from tsjax.data import ReadOptions, Source
from tsjax.data.scheme import Values
from tsjax.forecast.choice import Choice
from tsjax.forecast.ensemble import Ensemble
from tsjax.forecast.floor import Bounds, Floor, checked_floor, held_above
from tsjax.forecast.history import History
from tsjax.forecast.intervals import Levels, intervals_of, parse_levels
from tsjax.forecast.layout import Outputs, checked_layout
from tsjax.forecast.notes import note, taking_notes
from tsjax.forecast.preparing import prepared
from tsjax.store.results import Results
from tsjax.wording import listed


@dataclasses.dataclass(frozen=True, eq=False)
class Forecast:
    ensemble: Ensemble
    history: History
    values: Values
    """(step, output)."""
    bounds: Bounds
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
    levels, floor, layout = parse_levels(level), checked_floor(floor), checked_layout(layout)
    with taking_notes() as notes:
        forecaster, history = prepared(results, data, choice or Choice(), origin, read)
        history = history.with_future()
        lengths, codes = history.panel.lengths, np.arange(len(history.panel))
        screened, raised = history.screened(lengths)
        past, scheme, starts = screened.scaled(lengths, is_continued=True)
        following = forecaster.following(past, starts + lengths.astype(np.int32))
        forecast = history.vetted(scheme.in_units(following.forecast, codes))
        forecast -= raised[history.panel.starts + lengths - 1, :, None]
        reaches, coverage = {}, {}
        if levels:
            intervals = intervals_of(forecaster, levels)
            coverage = intervals.tested()
            widths = intervals.of_forecast(past, following) * scheme.scale[..., None]
            reaches = dict(zip(levels, map(_by_step, widths), strict=True))
        lowest = screened.lowest(floor, codes, lengths).ravel()
        values, bounds = held_above(lowest, _by_step(forecast), reaches)
        is_held = ((bounds[levels[-1]][0] if levels else values) == lowest).any(axis=0)
        if floor in (None, "auto") and is_held.any():
            names = listed(np.array(history.names, object)[is_held])
            note(f"Kept {names} at 0 or above, as in the data. --floor none allows less.")
        layout, table = Outputs(history, values, bounds).laid_out(layout)
    trials = [member.trial.id for member in forecaster.judged.members]
    table.attrs = {"trials": trials, "coverage": coverage, "notes": notes}
    about = history.names, scheme.scale.ravel(), layout
    return Forecast(forecaster.final, history, values, bounds, table, notes, *about)


def _by_step(windows: Values) -> Values:
    """From (series, channel, step) to (step, output)."""
    return windows.reshape(-1, windows.shape[-1]).T
