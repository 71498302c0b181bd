"""The data itself: its autocorrelation, and forecasts beside what happened."""

import numpy as np
from matplotlib.figure import Figure

from tsjax import data
from tsjax.analysis.probe import QUANTILES, Probe, probe
from tsjax.analysis.problems import Problem, problem
from tsjax.data.panel import Panel
from tsjax.errors import unknown
from tsjax.report.plots import canvas
from tsjax.report.plots.canvas import COLOURS, FAINT, GREY, INK, SMALL, NothingToDrawError
from tsjax.spec.trial import Trial
from tsjax.store.results import Results


def probed(source: Results | Problem, trial: Trial | str | None) -> Probe:
    """The probe of a trial, by default the best on validation whose weights are kept."""
    results = source.results if isinstance(source, Problem) else source
    trial = trial or next(filter(None, (g.stored() for g in problem(source).ranked)), None)
    if trial is None:
        raise NothingToDrawError("No weights are kept of these trials.")
    if not results.dataset(trial).splits.has("test"):
        raise NothingToDrawError("The data has no test rows to show.")
    return probe(results, results.trial(trial))


def forecasts(
    source: Results | Problem, trial: Trial | str | None = None, channel: str | None = None
) -> Figure:
    """An easy, a typical and a hard test window of a channel, by default the last, in its units."""
    seen = probed(source, trial)
    trial, dataset = seen.predictor.trial, seen.predictor.dataset
    columns = {dataset.series.channels[index]: index for index in trial.outputs(dataset)}
    if channel is None:
        channel = list(columns)[-1]
    elif channel not in columns:
        raise unknown("forecast channel", channel, columns)
    column, horizon = columns[channel], trial.horizon
    forecast = seen.forecast[:, list(columns).index(channel)].astype(float)
    steps = np.arange(-min(trial.lookback, max(2 * horizon, 48)), horizon)
    spans, codes = dataset.series.spans, dataset.series.spans.codes[seen.origins]
    forecast = dataset.scheme.only([column]).in_units(forecast[:, None], codes)[:, 0]
    title = f"Forecasts of {'channel ' if channel.isdecimal() else ''}{channel}"
    figure, every = canvas.panels(title, len(QUANTILES), 1, 4.3, sharex=True)
    kinds = ("Easy", "Typical", "Hard")
    for axes, kind, origin, values in zip(every, kinds, seen.origins, forecast, strict=False):
        axes.axvspan(0.5, horizon + 0.5, color=FAINT, alpha=0.55, linewidth=0)
        dots = "." if horizon < 4 else ""
        code, at = spans.codes[origin], spans.clock_rows[origin]
        shown = Panel((spans.labels[code],), np.array([len(steps)]), at + steps[:1])
        actual = spans.moved(dataset.series.values[:, [column]], shown)[:, 0]
        (truth,) = axes.plot(steps + 1, actual, c=INK, lw=1, marker=dots)
        (predicted,) = axes.plot(steps[-horizon:] + 1, values, c=COLOURS[0], lw=1.7, marker=dots)
        clock = dataset.series.clock
        start = canvas.plain(dataset.series.label(int(at)), 30)
        start = f"{clock.timestamps(int(at), 1)[0]:%Y-%m-%d %H:%M}" if clock else start
        which = f" of {canvas.plain(spans.labels[code], 30)}" if dataset.pool else ""
        heading = f"{kind} window{which}, from {start}"
        axes.set_title(heading, loc="left", size=SMALL, color=GREY, pad=3)
        axes.margins(x=0)
    canvas.name_axes(every[-1], "steps ahead", "")
    canvas.whole_ticks(every[-1].xaxis)
    canvas.legend(figure, {"actual": truth, "forecast": predicted})
    return figure


def autocorrelation(source: Results | Problem) -> Figure:
    """The training rows' mean autocorrelation, with the periods that were tried."""
    chosen = problem(source)
    best = chosen.ranked[0]
    tried = chosen.scan.peaks if chosen.scan else chosen.values("period")
    periods = [period for period in tried if period > 1]
    lags = round(1.1 * max([2 * best.first.lookback, *periods, 2 * (best.first.period or 1)]))
    curve = data.autocorrelation(chosen.results.dataset(best.done[0]), lags)
    figure, axes = canvas.chart("Autocorrelation of the data", "lag in steps", "autocorrelation")
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.plot(curve, color=INK, linewidth=1.1)
    axes.margins(x=0.01)
    entries = {}
    if others := [p for p in periods if p < len(curve) and p != best.first.period]:
        name = "peaks of the scan" if chosen.scan else "periods tried"
        (entries[name],) = axes.plot(others, curve[others], "o", c=COLOURS[1], ms=4.5)
    if (period := best.first.period or 0) in periods and period < len(curve):
        name = f"period {period}" + (", best on validation" if others else "")
        (entries[name],) = axes.plot(period, curve[period], "o", color=COLOURS[0], ms=7)
    canvas.legend(figure, entries)
    return figure
