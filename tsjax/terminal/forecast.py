"""A forecast or a backtest as text for a terminal."""

import shutil

import numpy as np
import pandas as pd

from tsjax.forecast.backtest import Backtest
from tsjax.forecast.predict import Forecast
from tsjax.terminal.table import aligned
from tsjax.wording import counted, figure, printable


def as_text(forecast: Forecast) -> str:
    """Wrapped to the terminal's width, with the decimals that each channel's variation needs."""
    table, std = forecast.table, forecast.ensemble.outputs.scaler.std
    spreads = np.concatenate([std, np.repeat(std, 2 * len(forecast.bounds))])
    decimals = np.maximum(3 - np.floor(np.log10(spreads)), 0).astype(int)
    rows = [
        [f"{value:.{places}f}" for value, places in zip(row, decimals, strict=True)]
        for row in table.iloc[:, 1:].to_numpy()
    ]
    time, *names = (printable(name) for name in table.columns)
    cells = pd.DataFrame(rows, pd.Index(table.iloc[:, 0].astype(str), name=None), names)
    cells = cells.rename_axis(index=None, columns=time)
    return cells.to_string(line_width=shutil.get_terminal_size().columns)


def backtest_text(backtest: Backtest) -> str:
    scores, table = backtest.scores, backtest.table
    headings = {"mae": "MAE", "mase": "MASE", "bias": "bias", "naive_mae": "seasonal naive's MAE"}
    cells = pd.DataFrame({"channel": scores.index.map(printable)}, scores.index)
    for name, values in scores.items():
        if name in headings:
            cells[headings[name]] = values.map(figure)
        else:
            heading = f"{name.removeprefix('covered-')}% covers"
            cells[heading] = values.map("{:.0%}".format, na_action="ignore").fillna("-")
    origins, times = table["origin"].nunique(), table["time"].iloc[[0, -1]].astype(str)
    title = (
        f"{counted(origins, 'forecast')} of {counted(table['step'].max(), 'step')}, from "
        f"{times.iloc[0]} to {times.iloc[-1]}, in the data's units"
    )
    return "\n".join([title, "", *aligned(cells), "", *map(printable, backtest.notes)])
