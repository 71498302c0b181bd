"""The scores of a backtest, in the user's units."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tsjax.forecast.conformal import level_text
from tsjax.forecast.coverage import least_coverage
from tsjax.wording import counted, listed

Windows = NDArray[np.float64]
"""(origin, output, step), in the data's units."""

VALIDATION_ONLY = (
    "Warning: the run has no test rows, so this replays its validation rows. They chose the "
    "models, which flatters the scores. Give newer rows as --data."
)
LEARNED_LATER_ROWS = (
    "Warning: the refit has learned from rows after the end of this data. To score forecasts of "
    "those, use tsjax backtest."
)


def with_bounds(
    forecast: Windows, widths: NDArray[Any], levels: list[float], lowest: NDArray[Any]
) -> dict[str, Windows]:
    """The columns of a backtest's table that the model made. `widths` has a row for each level."""
    made = {"forecast": np.maximum(forecast, lowest)}
    for percent, width in zip(levels, widths, strict=True):
        made[f"lo-{level_text(percent)}"] = np.maximum(forecast - width, lowest)
        made[f"hi-{level_text(percent)}"] = made["forecast"] + width
    return made


def scored(
    table: pd.DataFrame,
    naive: NDArray[np.float64],
    scale: pd.Series,
    season: int,
    levels: list[float],
    notes: list[str],
) -> pd.DataFrame:
    """For each channel of a backtest's table. `naive` has seasonal naive's value for each row."""
    actual, error = table["actual"], table["forecast"] - table["actual"]
    terms = {"mae": error.abs(), "bias": error, "naive_mae": (naive - actual).abs()}
    for text in map(level_text, levels):
        inside = actual.between(table[f"lo-{text}"], table[f"hi-{text}"])
        terms[f"covered-{text}"] = inside.astype(float).where(actual.notna())
    scores = pd.DataFrame(terms).groupby(table["channel"], sort=False).mean()
    scores.insert(1, "mase", scores["mae"] / scale.where(scale > 0))
    notes.append(
        f"MASE divides the MAE by the mean change over {counted(season, 'step')} before the first "
        "origin, and seasonal naive repeats so many steps. Bias is forecast minus actual."
    )
    if flat := [name for name in scores.index if not scale[name] > 0]:
        notes.append(f"With no such change, there is no MASE for {listed(flat)}.")
    for percent, text in zip(levels, map(level_text, levels), strict=True):
        if (failed := scores[f"covered-{text}"] < least_coverage(percent)).any():
            notes.append(f"Warning: the {text}% interval fails for {listed(scores.index[failed])}.")
    return scores
