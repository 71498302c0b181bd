"""A forecast as text for a terminal."""

import shutil

import numpy as np
import pandas as pd

from tsjax.forecast.predict import Forecast
from tsjax.wording import printable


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
