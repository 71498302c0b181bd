"""Pictures of a forecast and of a backtest."""

import io
import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from tsjax.data import Clock
from tsjax.errors import unknown
from tsjax.forecast.backtest import Backtest
from tsjax.forecast.history import History
from tsjax.forecast.intervals import level_text
from tsjax.forecast.outputs import write_bytes
from tsjax.forecast.predict import Forecast
from tsjax.wording import counted, printable

PANELS = 6
"""How many channels are drawn when none is named."""
_COLOUR = "#0072b2"
_MOST_ORIGINS, _MOST_STEPS, _MOST_TICKS = 30, 400, 7


def plot_forecast(forecast: Forecast, channels: Sequence[str] | None = None) -> Figure:
    """A panel for each channel: the recent past, the forecast and its intervals."""
    names, steps, history = forecast.names, len(forecast.values), forecast.history
    figure, panels = _panels(names, channels, history)
    rows = max(min(forecast.ensemble.lookback, max(96, 8 * steps)), 3 * steps)
    for name, axes in panels.items():
        place = names.index(name)
        code, seen = history.observed(name)
        times = history.times_at(np.arange(-len(seen), 0)[-rows:], code)
        _observed(axes, times, seen[-rows:], history.set_aside(name)[-rows:])
        future = history.times_at(np.arange(steps), code)
        bounds = {level_text(p): [side[:, place] for side in b] for p, b in forecast.bounds.items()}
        _forecast(axes, future, forecast.values[:, place], bounds)
    return _finished(figure, future, len(names), history)


def plot_backtest(backtest: Backtest, channels: Sequence[str] | None = None) -> Figure:
    """A panel for each channel: what happened, and the newest forecasts that do not overlap."""
    history, names = backtest.history, list(backtest.scores.index)
    figure, panels = _panels(names, channels, history)
    levels = [name.removeprefix("lo-") for name in backtest.table if name.startswith("lo-")]
    for name, axes in panels.items():
        table, (code, seen) = (
            backtest.table[backtest.table["channel"] == name],
            history.observed(name),
        )
        shown, times = _apart(table), history.row_labels(np.arange(len(seen)), code)
        rows = int((times >= shown[-1]).sum()) + max(2 * int(table["step"].max()), 12)
        _observed(axes, times[-rows:], seen[-rows:], history.set_aside(name)[-rows:])
        for _, steps in table[table["origin"].isin(shown)].groupby("origin"):
            bounds = {p: [steps[f"{side}-{p}"] for side in ("lo", "hi")] for p in levels}
            _forecast(axes, pd.Index(steps["time"]), steps["forecast"], bounds)
            axes.axvline(steps["time"].iloc[0], color="0.6", lw=0.6, ls=":")
    return _finished(figure, times, len(names), history)


def _apart(table: pd.DataFrame) -> list[Any]:
    """Some of the newest origins whose forecasts do not overlap, the newest first."""
    ends, steps = table.groupby("origin")["time"].max(), int(table["step"].max())
    shown = list(ends.index[-1:])
    for origin, end in ends.iloc[-2::-1].items() if len(ends) > 1 else ():
        if len(shown) * steps >= _MOST_STEPS or len(shown) == _MOST_ORIGINS:
            break
        shown += [origin] if end < shown[-1] else []
    return shown


def _panels(
    names: list[str], channels: Sequence[str] | None, history: History
) -> tuple[Figure, dict[str, Axes]]:
    shown = list(dict.fromkeys(channels or names[:PANELS]))
    for name in shown:
        if name not in names:
            raise unknown("channel to plot", name, names)
    figure = Figure(figsize=(9, 0.9 + 1.9 * len(shown) + (len(shown) == 1)), layout="constrained")
    panels = figure.subplots(len(shown), squeeze=False, sharex=len(history.panel) == 1)[:, 0]
    for axes, name in zip(panels, shown, strict=True):
        axes.set_title(printable(name), loc="right", fontsize=10, parse_math=False, usetex=False)
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25)
    return figure, dict(zip(shown, panels, strict=True))


def _observed(axes: Axes, times: pd.Index, values: Any, is_aside: Any) -> None:
    """A value that is set aside gets a mark at the top, since it would flatten all the others."""
    # Dots, because a line shows neither a value between two gaps nor a forecast of one step.
    kept = np.where(is_aside, np.nan, values)
    axes.plot(times, kept, ".-", color="0.25", lw=1, ms=2, label="observed")
    if is_aside.any():
        top, edge = np.ones(is_aside.sum()), axes.get_xaxis_transform()
        axes.plot(
            times[is_aside],
            top,
            "x",
            color="#d55e00",
            transform=edge,
            clip_on=False,
            label="set aside",
        )


def _forecast(axes: Axes, times: pd.Index, values: Any, bounds: dict[str, list[Any]]) -> None:
    axes.plot(times, values, ".-", color=_COLOUR, ms=3, label="forecast")
    for rank, (level, (low, high)) in enumerate(bounds.items()):
        alpha, width, label = 0.25 / (rank + 1), 0 if len(times) > 1 else 6, f"{level}% interval"
        axes.fill_between(times, low, high, color=_COLOUR, alpha=alpha, lw=width, label=label)


def _finished(figure: Figure, times: pd.Index, count: int, history: History) -> Figure:
    panels, clock = figure.axes, history.clock
    for axes in panels:
        if isinstance(times, pd.DatetimeIndex):
            locator = dates.AutoDateLocator(tz=times.tz)
            axes.xaxis.set_major_locator(locator)
            axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=times.tz))
            if clock and clock.opening and clock.step < pd.Timedelta(days=1):
                _without_closed_hours(axes, clock, times.tz)
    panels[-1].set_xlabel(printable(str(times.name)), parse_math=False, usetex=False)
    part = (
        f"{len(panels)} of {counted(count, history.series.noun)}" if len(panels) < count else None
    )
    legends = (zip(*axes.get_legend_handles_labels(), strict=True) for axes in panels)
    entries = {label: handle for legend in legends for handle, label in legend}
    figure.legend(
        entries.values(), entries, loc="outside lower center", ncols=5, frameon=False, title=part
    )
    return figure


def _without_closed_hours(axes: Axes, clock: Clock, zone: Any) -> None:
    """Gives each step the same width, and puts the ticks where days begin."""
    shown = np.concatenate([np.asarray(line.get_xydata())[:, 0] for line in axes.lines])
    ends = pd.DatetimeIndex(dates.num2date([shown.min(), shown.max()])).tz_convert(clock.start.tz)
    first, last = clock.nearest(ends)
    times = clock.timestamps(first - 1, last - first + 3)
    moments, steps = dates.date2num(times), np.arange(len(times))
    there, back = (partial(np.interp, xp=a, fp=b) for a, b in ((moments, steps), (steps, moments)))
    axes.set_xscale("function", functions=(there, back))
    axes.set_xlim(moments[0], moments[-1])
    days = np.flatnonzero(times.day[1:] != times.day[:-1]) + 1
    ticks, spelling = (days, "%d %b") if len(days) > 2 else (steps[1:], "%d %b %H:%M")
    axes.set_xticks(moments[ticks[:: -(-len(ticks) // _MOST_TICKS)]])
    axes.xaxis.set_major_formatter(dates.DateFormatter(spelling, tz=zone))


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
