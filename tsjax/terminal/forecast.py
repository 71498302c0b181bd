"""A forecast or a backtest as text for a terminal."""

import shutil

import numpy as np
import pandas as pd

from tsjax.forecast.backtest import Backtest
from tsjax.forecast.predict import Forecast
from tsjax.terminal.table import aligned
from tsjax.wording import counted, figure, printable

_MOST_SERIES = 20


def as_text(forecast: Forecast) -> str:
    """Wrapped to the terminal's width, with the decimals that each output's variation needs."""
    table = forecast.table
    decimals = np.maximum(3 - np.floor(np.log10(forecast.scales)), 0).astype(int)
    if forecast.layout == "long":
        cells = table.astype(str).map(printable)
        places = int(np.median(decimals))
        for name in table.select_dtypes("float"):
            cells[name] = [_number(value, places) for value in table[name]]
        return "\n".join(aligned(cells.rename(columns=printable)))
    decimals = np.concatenate([decimals, np.repeat(decimals, 2 * len(forecast.bounds))])
    rows = [list(map(_number, row, decimals)) for row in table.iloc[:, 1:].to_numpy()]
    time, *names = (printable(name) for name in table.columns)
    cells = pd.DataFrame(rows, pd.Index(table.iloc[:, 0].astype(str), name=None), names)
    cells = cells.rename_axis(index=None, columns=time)
    return cells.to_string(line_width=shutil.get_terminal_size().columns)


def _number(value: float, places: int) -> str:
    return "" if np.isnan(value) else f"{value:.{places}f}"


def extent(forecast: Forecast) -> str:
    """Such as `24 steps (2024-01-01 to 2024-01-24) of 3 channels`."""
    (steps, outputs), history = forecast.values.shape, forecast.history
    if history.series.panel:
        return f"{counted(steps, 'step')} of {len(history.panel):,} series"
    times = history.times(0, steps).astype(str)
    return f"{counted(steps, 'step')} ({times[0]} to {times[-1]}) of {counted(outputs, 'channel')}"


def backtest_text(backtest: Backtest) -> str:
    scores, table, notes = backtest.scores, backtest.table, list(backtest.notes)
    is_pooled = backtest.history.series.mode == "pooled"
    if is_pooled and len(scores) > _MOST_SERIES:
        notes.insert(0, f"These are the worst {_MOST_SERIES} of {len(scores):,} series, by MASE.")
        scores = scores.nlargest(_MOST_SERIES, "mase")
    headings = {"mae": "MAE", "mase": "MASE", "bias": "bias", "naive_mae": "seasonal naive's MAE"}
    cells = pd.DataFrame({backtest.history.series.noun: scores.index.map(printable)}, scores.index)
    for name, values in scores.items():
        if name in headings:
            cells[headings[name]] = values.map(figure)
        else:
            heading = f"{name.removeprefix('covered-')}% covers"
            cells[heading] = values.map("{:.0%}".format, na_action="ignore").fillna("-")
    origins = len(table[["channel", "origin"] if is_pooled else ["origin"]].drop_duplicates())
    times = table["time"].agg(["min", "max"]).astype(str)
    title = (
        f"{counted(origins, 'forecast')} of {counted(table['step'].max(), 'step')}, from "
        f"{times.iloc[0]} to {times.iloc[-1]}, in the data's units"
    )
    return "\n".join([title, "", *aligned(cells), "", *map(printable, notes)])
