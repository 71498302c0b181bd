"""The course of a search: what its budget bought, and how each setting bore on the error."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from tsjax.analysis.problems import Problem, are_numbers, problem
from tsjax.analysis.search import best_so_far, histories_of
from tsjax.errors import unknown
from tsjax.report.plots import canvas
from tsjax.report.plots.canvas import COLOURS, GREY, INK, NothingToDrawError, plain
from tsjax.search import History
from tsjax.spec.naming import value_text
from tsjax.store.record import Status
from tsjax.store.results import Results

_MOST_PANELS = 8
_LOOKS: dict[str, dict[str, Any]] = {
    "stopped early": {"marker": "o", "ms": 3.5, "c": GREY, "alpha": 0.6, "mew": 0},
    "trained to the end": {"marker": "o", "ms": 4.5, "c": COLOURS[0], "mew": 0},
    "recipe": {"marker": "s", "ms": 8, "mfc": "none", "mec": COLOURS[1]},
    "winner": {"marker": "o", "ms": 11, "mfc": "none", "mec": INK},
}


def search_progress(source: Results | Problem) -> Figure:
    """The best validation error against the number of candidates, with a line for each model."""
    chosen = problem(source)
    error = f"best validation {chosen.metric_name}"
    figure, axes = canvas.chart(f"{error[0].upper()}{error[1:]} by budget", "candidates", error)
    entries: dict[str, Any] = {}
    found = _searches(chosen)
    for number, history in enumerate(found):
        best = best_so_far(history)
        style: dict[str, Any] = {"c": COLOURS[number % len(COLOURS)], "lw": 1.6}
        if len(best) == 1:
            entries[history.name] = axes.axhline(best[0], ls="--", **style)
            continue
        gains = np.flatnonzero(np.diff(best, prepend=np.inf) < 0).tolist()
        style |= {"drawstyle": "steps-post", "marker": "o", "ms": 4, "markevery": gains}
        (entries[history.name],) = axes.plot(range(1, len(best) + 1), best, **style)
    canvas.whole_ticks(axes.xaxis)
    canvas.legend(figure, entries)
    return figure


def search_settings(source: Results | Problem, model: str | None = None) -> Figure:
    """Each candidate's validation error over each setting of one model's or variant's search.

    By default it is the first search that had something to choose.
    """
    chosen = problem(source)
    found = {history.name: history for history in _searches(chosen)}
    if model is not None and model not in found:
        raise unknown("searched model", model, found)
    asked = (h for name, h in found.items() if model in (None, name) and len(h.outcomes) > 1)
    if (history := next(asked, None)) is None:
        raise NothingToDrawError("That search had only one candidate.")
    names = list(history.stored.space)[:_MOST_PANELS]
    columns, rows = min(2, len(names)), math.ceil(len(names) / 2)
    title = f"{history.name}: validation {chosen.metric_name} of the candidates"
    figure, every = canvas.panels(title, rows, columns, max(2.9, 0.4 + 1.7 * rows), sharey=True)
    entries: dict[str, Any] = {}
    for axes, name in zip(every, names, strict=False):
        entries |= _scatter(axes, history, name)
    for axes in every[len(names) :]:
        axes.remove()
    canvas.legend(figure, entries)
    return figure


def _searches(chosen: Problem) -> list[History]:
    if not (found := histories_of(chosen)):
        raise NothingToDrawError("These settings were not chosen by tsjax tune.")
    return found


def _scatter(axes: Axes, history: History, name: str) -> dict[str, Any]:
    errors = {t: error for t in history.outcomes if (error := history.error(t)) is not None}
    places = _lay_out(axes, [trial[name] for trial in errors], history.stored.space[name])
    members: list[list[Any]] = [history.having(Status.PRUNED), history.having(Status.DONE)]
    members += [[history.recipe], [history.winner]]
    entries = {}
    for (label, look), trials in zip(_LOOKS.items(), members, strict=True):
        if points := [(places[t[name]], errors[t]) for t in trials if t in errors]:
            (entries[label],) = axes.plot(*zip(*points, strict=True), ls="", **look)
    canvas.name_axes(axes, name, "")
    low, middle, high = np.percentile([*errors.values()] or [0], [0, 50, 100])
    if high > (top := low + 6 * (middle - low)) > low:  # One ruined candidate must not take it all.
        axes.set_ylim(low - 0.08 * (top - low), top)
    return entries


def _lay_out(axes: Axes, values: list[Any], space: str) -> dict[Any, float]:
    """Where each value goes on the x axis. `space` spells the range or the choices."""
    if "uniform(" not in space or not are_numbers(values):
        kinds = sorted({*values}) if are_numbers(values) else list(dict.fromkeys(values))
        axes.set_xticks(range(len(kinds)), [plain(value_text(kind), 10) for kind in kinds])
        axes.set_xlim(-0.5, len(kinds) - 0.5)
        return {kind: place for place, kind in enumerate(kinds)}
    axes.margins(x=0.08)
    if not space.startswith("log_"):
        return {value: value for value in values}
    axes.set_xscale("log")
    least = min((value for value in values if value > 0), default=1)
    decades = math.log10(max(*values, least) / least)
    ticks = LogLocator(subs=(1, 3) if decades < 2 else (1,)).tick_values(least, max(*values, least))
    ticks = [tick for tick in ticks if least / 1.2 <= tick <= 1.2 * max(values)]
    zero = {least / 10 ** max(0.3, decades / 4): "0"} if min(values) <= 0 else {}  # A recipe's.
    labels = zero | {tick: f"{tick:g}" for tick in ticks}
    axes.set_xticks(list(labels), list(labels.values()))
    axes.xaxis.set_minor_formatter(NullFormatter())
    return {value: value if value > 0 else min(zero) for value in values}
