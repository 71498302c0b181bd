"""The data itself: its autocorrelation, and forecasts beside what happened."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from tsjax import data
from tsjax.analysis.probe import QUANTILES, Probe, probe
from tsjax.analysis.problems import Problem, problem
from tsjax.data.panel import Panel
from tsjax.errors import UserError, unknown
from tsjax.models import BUILT_IN, SOURCES, usual_name
from tsjax.report.plots import canvas
from tsjax.report.plots.canvas import COLOURS, FAINT, GREY, INK, SMALL, NothingToDrawError
from tsjax.spec.naming import describe, telling
from tsjax.spec.trial import Trial
from tsjax.store.results import Results

Which = Trial | str | type | None
"""A trial or its id, or a model's name or class for its best trial on validation."""


def probed(source: Results | Problem, trial: Which) -> Probe:
    """The probe of a trial, by default the best on validation whose weights are kept."""
    results = _results(source)
    chosen = _chosen(source, trial)
    if not results.dataset(chosen).splits.has("test"):
        raise NothingToDrawError("The data has no test rows to show.")
    return probe(results, chosen)


def _results(source: Results | Problem) -> Results:
    return source.results if isinstance(source, Problem) else source


def _chosen(source: Results | Problem, which: Which) -> Trial:
    results = _results(source)
    if isinstance(which, Trial) or which in (*results.trials, *results.left_out):
        return results.trial(which)  # type: ignore[arg-type]
    groups = problem(source).ranked
    if which is not None:
        names = dict.fromkeys(group.first.model_name for group in groups)
        classes = {name: SOURCES.get(name, BUILT_IN.get(name)) for name in names}
        usual = usual_name(which) or str(which).lower()
        name = next((name for name in names if classes[name] is which), usual)
        if name not in names:
            raise unknown("model or trial", name, [*names, *results.trials])
        groups = [group for group in groups if group.first.model_name == name]
    if (stored := next(filter(None, (group.stored() for group in groups)), None)) is None:
        raise NothingToDrawError("No weights are kept of these trials.")
    return stored


def forecasts(
    source: Results | Problem, trial: Which | Sequence[Which] = None, channel: str | None = None
) -> Figure:
    """An easy, a typical and a hard test window of a channel, by default the last, in its units.

    Several trials or models are drawn on the same windows, which the first one's errors choose.
    """
    several: Any = trial if isinstance(trial, list | tuple) else [trial]
    first, *rivals = several or [None]
    seen = probed(source, first)
    by_label = _by_label(source, seen, [_chosen(source, rival) for rival in rivals])
    trial, dataset = seen.predictor.trial, seen.predictor.dataset
    columns = {dataset.series.channels[index]: index for index in trial.outputs(dataset)}
    if channel is None:
        channel = list(columns)[-1]
    elif channel not in columns:
        raise unknown("forecast channel", channel, columns)
    column, horizon = columns[channel], trial.horizon
    forecast = np.stack(list(by_label.values()), axis=1)[:, :, list(columns).index(channel)]
    steps = np.arange(-min(trial.lookback, max(2 * horizon, 48)), horizon)
    spans, codes = dataset.series.spans, dataset.series.spans.codes[seen.origins]
    forecast = dataset.scheme.only([column] * len(by_label)).in_units(forecast.astype(float), codes)
    title = f"Forecasts of {'channel ' if channel.isdecimal() else ''}{channel}"
    figure, every = canvas.panels(title, len(QUANTILES), 1, 4.3, sharex=True)
    kinds = ("Easy", "Typical", "Hard")
    for axes, kind, origin, values in zip(every, kinds, seen.origins, forecast, strict=False):
        axes.axvspan(0.5, horizon + 0.5, color=FAINT, alpha=0.55, linewidth=0)
        dots = "." if horizon < 4 else ""
        code, at = spans.codes[origin], spans.clock_rows[origin]
        shown = Panel((spans.labels[code],), np.array([len(steps)]), at + steps[:1])
        actual = spans.moved(dataset.actual[:, [column]], shown)[:, 0]
        (truth,) = axes.plot(steps + 1, actual, c=INK, lw=1, marker=dots)
        style = {"lw": 1.3 if rivals else 1.7, "marker": dots}
        predicted = {
            label: axes.plot(steps[-horizon:] + 1, line, c=colour, **style)[0]
            for label, line, colour in zip(by_label, values, COLOURS, strict=False)
        }
        clock = dataset.series.clock
        start = canvas.plain(dataset.series.label(int(at)), 30)
        start = f"{clock.timestamps(int(at), 1)[0]:%Y-%m-%d %H:%M}" if clock else start
        which = f" of {canvas.plain(spans.labels[code], 30)}" if dataset.pool else ""
        heading = f"{kind} window{which}, from {start}"
        axes.set_title(heading, loc="left", size=SMALL, color=GREY, pad=3)
        axes.margins(x=0)
    canvas.name_axes(every[-1], "steps ahead", "")
    canvas.whole_ticks(every[-1].xaxis)
    canvas.legend(figure, {"actual": truth, **predicted})
    return figure


def _by_label(source: Results | Problem, seen: Probe, rivals: list[Trial]) -> dict[str, np.ndarray]:
    """The forecasts of the probe's windows, by its own trial and then by each rival."""
    results, first = _results(source), seen.predictor.trial
    rivals = list({trial.id: trial for trial in (first, *rivals)}.values())[1:]
    if any(rival.problem != first.problem for rival in rivals):
        raise UserError("Only trials with the same data, horizon and target share their windows.")
    if len(rivals) >= len(COLOURS):
        raise UserError(f"One plot can tell at most {len(COLOURS)} forecasts apart.")
    forecasts = [seen.forecast]
    for predictor in map(results.predictor, rivals):
        forecasts.append(np.asarray(predictor(*predictor.inputs(seen.origins))))
    labels = ["forecast"] if not rivals else _labels([first, *rivals], results.varying)
    return dict(zip(labels, forecasts, strict=True))


def _labels(trials: list[Trial], varying: list[str]) -> list[str]:
    """The shortest that tell the trials apart."""
    names = dict.fromkeys(["model", *telling(trials, ["model", *varying, "seed"])])
    labels = [describe(trial, names) for trial in trials]
    return labels if len(set(labels)) == len(trials) else [f"{t.model_name} {t.id}" for t in trials]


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
