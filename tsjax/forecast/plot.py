"""A picture of a forecast."""

import io
import warnings
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
from matplotlib import dates
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from tsjax.errors import unknown
from tsjax.forecast.conformal import level_text
from tsjax.forecast.outputs import write_bytes
from tsjax.forecast.predict import Forecast
from tsjax.wording import printable

PANELS = 6
"""How many channels are drawn when none is named."""
_COLOUR = "#0072b2"


def plot_forecast(forecast: Forecast, channels: Sequence[str] | None = None) -> Figure:
    """A panel for each channel: the recent past, the forecast and its intervals."""
    names, history = forecast.ensemble.outputs.names, forecast.history
    shown = list(channels or names[:PANELS])
    for name in shown:
        if name not in names:
            raise unknown("channel to plot", name, names)
    steps = len(forecast.values)
    recent = history.series.select(shown).values[-max(forecast.ensemble.lookback, 3 * steps) :]
    past, future = history.times(-len(recent), len(recent)), history.times(0, steps)
    figure = Figure(figsize=(9, 0.9 + 1.9 * len(shown)), layout="constrained")
    panels = figure.subplots(len(shown), squeeze=False, sharex=True)[:, 0]
    for axes, name, seen in zip(panels, shown, recent.T, strict=True):
        place = names.index(name)
        # Dots, because a line shows neither a value between two gaps nor a forecast of one step.
        axes.plot(past, seen, ".-", color="0.25", lw=1, ms=2, label="observed")
        axes.plot(future, forecast.values[:, place], ".-", color=_COLOUR, ms=3, label="forecast")
        for rank, (level, (low, high)) in enumerate(forecast.bounds.items()):
            axes.fill_between(
                future,
                low[:, place],
                high[:, place],
                color=_COLOUR,
                alpha=0.25 / (rank + 1),
                lw=0 if steps > 1 else 6,
                label=f"{level_text(level)}% interval",
            )
        axes.set_title(printable(name), loc="right", fontsize=10, parse_math=False, usetex=False)
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25)
    if isinstance(future, pd.DatetimeIndex):
        locator = dates.AutoDateLocator(tz=future.tz)
        panels[-1].xaxis.set_major_locator(locator)
        panels[-1].xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=future.tz))
    panels[-1].set_xlabel(printable(str(future.name)), parse_math=False, usetex=False)
    part = f"{len(shown)} of {len(names):,} channels" if len(shown) < len(names) else None
    handles, labels = panels[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=5, frameon=False, title=part)
    return figure


def picture_format(path: Path) -> str:
    suffix, known = path.suffix.lower().lstrip("."), FigureCanvasBase.get_supported_filetypes()
    # PGF hands its text to TeX, which would run a channel's name.
    if suffix not in known or suffix == "pgf":
        raise unknown("picture format", suffix, ("png", "svg", "pdf"))
    return suffix


def save_plot(figure: Figure, path: Path) -> None:
    with io.BytesIO() as buffer, warnings.catch_warnings():
        # One warning for each character of a name in a script that the font lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(buffer, format=picture_format(path), dpi=130)
        write_bytes(buffer.getvalue(), path)
