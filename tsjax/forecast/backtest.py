"""A run's forecasts from successive origins, scored in the user's units."""

import dataclasses

import numpy as np
import pandas as pd

from tsjax.data import ReadOptions, Source
from tsjax.data.panel import Whole
from tsjax.data.past import Past
from tsjax.data.pool import usual_ends
from tsjax.data.scheme import Values
from tsjax.errors import UserError
from tsjax.forecast.choice import Choice
from tsjax.forecast.floor import Floor, checked_floor, held_above
from tsjax.forecast.history import History
from tsjax.forecast.intervals import Levels, intervals_of, level_text, parse_levels
from tsjax.forecast.intervals.coverage import least_coverage
from tsjax.forecast.notes import note, taking_notes
from tsjax.forecast.preparing import prepared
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
    history: History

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
    levels, floor = parse_levels(level), checked_floor(floor)
    most = 0 if origins is None else positive_whole("--origins", origins)
    step = 0 if step is None else positive_whole("--step", step)
    with taking_notes() as notes:
        forecaster, history = prepared(results, data, choice or Choice(), origin, read)
        judged, step = forecaster.judged, step or forecaster.judged.horizon
        if encoder := judged.dataset.encoder:
            note(f"Each forecast is given the true future of {listed(encoder.names)}.")
        first, last = _span(history, step, most)
        screened, raised = history.screened(first)
        past, scheme, starts = screened.scaled(first, is_continued=False)
        rows = scheme.spaced(first, last, step)
        codes, since = scheme.panel.codes[rows], scheme.panel.since[rows]
        at = starts[codes] + since.astype(np.int32)
        history.note_origins(at, most)

        forecast, widths = intervals_of(forecaster, levels).replayed(past, at)
        reaches = dict(zip(levels, widths * scheme.scale[codes, :, None], strict=True))
        lowest = screened.lowest(floor, codes, since, np.maximum(at, judged.dataset.splits.val_end))
        raised = raised[history.panel.starts[codes] + since - 1, :, None]
        forecast = scheme.in_units(forecast, codes) - raised
        values, bounds = held_above(lowest[..., None], forecast, reaches)
        known = history.panel.moved(history.outputs, scheme.panel)
        columns = {"actual": Past(known, past.first, tape=past.tape).targets(at, judged.horizon)}
        columns["forecast"] = values
        for percent, (low, high) in bounds.items():
            columns |= {f"lo-{level_text(percent)}": low, f"hi-{level_text(percent)}": high}
        season, changes = screened.seasonal_changes(first, scheme)
        columns["naive"] = scheme.in_units(judged.seasonal_naive(past, at, season), codes) - raised

        table = _table(history, codes, since, columns)
        scores = _scores(table, pd.Series(changes.ravel(), history.names), season, levels)
        history.note_scores(scores)
    return Backtest(scores, table.drop(columns="naive"), notes, history)


def _span(history: History, step: int, most: int) -> tuple[Whole, Whole]:
    """How many rows of each series lie before its first origin, and before its last or else -1.

    The origins come after the rows that the run used, or where a new series' test rows would begin.
    """
    ensemble, panel = history.ensemble, history.panel
    scheme, splits = ensemble.dataset.scheme, ensemble.dataset.splits
    if not history.is_placed:
        raise UserError(
            "Neither its times nor its values place this data beside the run's, so the models may "
            "have learned from the rows that they would be scored on. Pass --origin N, the number "
            f"of steps from the first training row to this data's end. If its rows are all new, "
            f"that is --origin {panel.ends[0]}."
        )
    codes = scheme.panel.places(panel.labels)
    used = (scheme.panel.firsts[:, None] + scheme.ends)[codes] - panel.firsts[:, None]
    first = np.where(codes >= 0, used[:, 1], usual_ends(panel.lengths)[:, 1])
    latest = panel.lengths - scheme.least_targets(ensemble.horizon)
    if (first > latest).all() and splits.has("val") and not splits.has("test"):
        first = np.where(codes >= 0, used[:, 0], first)
        note(
            "Warning: the run has no test rows, so this replays its validation rows. They chose "
            "the models, which flatters the scores. Give newer rows as --data."
        )
    first = np.maximum(first, ensemble.least_rows)
    if not (has_rows := first <= latest).any():
        raise UserError(history.without_origins())
    if left_out := panel.only(~has_rows).labels:
        note(f"Left out, with no row to replay: {listed(left_out, 40)}.")
    last = np.where(has_rows, np.maximum(panel.lengths - ensemble.horizon, first), -1)
    count = np.minimum((last - first) // step + 1, most or len(panel.codes))
    return np.where(has_rows, last - (count - 1) * step, first), last


def _table(
    history: History, codes: Whole, since: Whole, columns: dict[str, Values]
) -> pd.DataFrame:
    """The (window, channel, step) `columns`, without any step beyond the end of its series."""
    _, channels, steps = shape = columns["actual"].shape
    rows = since[:, None] + np.arange(steps)
    times = history.row_labels(rows.ravel(), codes.repeat(steps))
    is_inside = np.broadcast_to((rows < history.panel.lengths[codes, None])[:, None], shape)
    window, channel, step = np.nonzero(is_inside)
    return pd.DataFrame(
        {
            "origin": times[window * steps],
            "time": times[window * steps + step],
            "step": step + 1,
            "channel": np.array(history.names, object)[codes[window] * channels + channel],
            **{name: values[is_inside] for name, values in columns.items()},
        }
    )


def _scores(
    table: pd.DataFrame, scale: pd.Series, season: int, levels: list[float]
) -> pd.DataFrame:
    """A row for each channel of the table. `scale` is its mean change over the `season`."""
    actual, error = table["actual"], table["forecast"] - table["actual"]
    terms = {"mae": error.abs(), "bias": error, "naive_mae": (table["naive"] - actual).abs()}
    for text in map(level_text, levels):
        inside = actual.between(table[f"lo-{text}"], table[f"hi-{text}"])
        terms[f"covered-{text}"] = inside.astype(float).where(actual.notna())
    scores = pd.DataFrame(terms).groupby(table["channel"], sort=False).mean()
    scores.insert(1, "mase", scores["mae"] / scale.where(scale > 0))
    note(
        f"MASE divides the MAE by the mean change over {counted(season, 'step')} before the first "
        "origin, and seasonal naive repeats so many steps. Bias is forecast minus actual."
    )
    if flat := [name for name in scores.index if not scale[name] > 0]:
        note(f"With no such change, there is no MASE for {listed(flat)}.")
    for percent, text in zip(levels, map(level_text, levels), strict=True):
        if (failed := scores[f"covered-{text}"] < least_coverage(percent)).any():
            note(f"Warning: the {text}% interval fails for {listed(scores.index[failed])}.")
    return scores
