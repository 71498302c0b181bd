"""Errors along the axes of the grid."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle

from tsjax.analysis.findings import paper_figures
from tsjax.analysis.problems import Group, Problem, are_numbers, problem, problems
from tsjax.errors import unknown
from tsjax.report.plots import canvas
from tsjax.report.plots.canvas import COLOURS, INK, SMALL, NothingToDrawError, plain
from tsjax.spec.naming import value_text
from tsjax.spec.trial import is_setting
from tsjax.store.record import Status
from tsjax.store.results import Results

_SHADES = LinearSegmentedColormap.from_list("errors", [COLOURS[0], "#9ccbe6", "#eef5fa"])


def sensitivity(
    source: Results | Problem, axis: str, score: str | None = None, horizon: int | None = None
) -> Figure:
    """The error at each value of a setting, a line a model, with the seeds' std as a band.

    At each point the other settings are those that are best on validation. A run gets a panel for
    each data set and horizon, or for each data set at one `horizon`.
    """
    chosen, name = _panelled(source, horizon), _short(axis)
    scores = [_score(each, score) for each in chosen]
    error = " or ".join(dict.fromkeys(title for _, title in scores))
    title = f"{error[0].upper()}{error[1:]} by {name}"
    groups = [group for each in chosen for group in each.groups]
    kinds = [
        k for k in ("variant", "model") if k != axis and len({g[k] for g in groups} - {None}) > 1
    ]
    lines = [_lines(each, axis, kinds) for each in chosen]
    colours = dict(zip(dict.fromkeys(n for own in lines for n in own), COLOURS, strict=False))
    if len(chosen) == 1:
        figure, axes = canvas.chart(title, name, error)
        every = [axes]
    else:
        figure, every = canvas.charts(title, [each.title for each in chosen], name, error)
    entries: dict[str, Any] = {}
    for each, axes, own, (shown, _) in zip(chosen, every, lines, scores, strict=True):
        coloured = [(line, own[line], colour) for line, colour in colours.items() if line in own]
        entries |= _draw_sensitivity(axes, each, axis, shown, coloured)
    entries.pop("", None)
    canvas.legend(figure, entries)
    return figure


def _panelled(source: Results | Problem, horizon: int | None) -> list[Problem]:
    known = [source] if isinstance(source, Problem) else [p for p in problems(source) if p.ranked]
    if not known:
        return [problem(source)]
    if not (chosen := [each for each in known if horizon in (None, each.horizon)]):
        raise unknown("horizon", horizon, (str(each.horizon) for each in known))
    return chosen


def _lines(chosen: Problem, axis: str, kinds: Sequence[str]) -> dict[str, dict[Any, Group]]:
    """Find the best settings on validation at each value, with a line for the first of `kinds`."""
    lines: dict[str, dict[Any, Group]] = {}
    for group in chosen.ranked:
        line = value_text(group[kinds[0]] or group.first.model_name) if kinds else ""
        lines.setdefault(line, {}).setdefault(group[axis], group)
    return lines


def _draw_sensitivity(
    axes: Axes,
    chosen: Problem,
    axis: str,
    score: str,
    lines: Sequence[tuple[str, dict[Any, Group], str]],
) -> dict[str, Any]:
    """Draw lines, each given by its name, points and colour, and return the legend's entries."""
    values, name = _values(chosen, axis), _short(axis)
    places = dict(zip(values, _lay_out(axes, axis, values), strict=True))
    ordered = are_numbers([value for value in values if value is not None])
    entries: dict[str, Any] = {}
    for line, points, colour in lines:
        x = [places[value] for value in values if value in points]
        seeds = [points[value].scores(score) for value in values if value in points]
        if not x:
            level = points[None].mean(score)
            entries[f"{line} (no {name})".strip()] = axes.axhline(level, c=colour, ls="--", lw=1.2)
            continue
        if ordered:
            entries[line] = canvas.band(axes, x, seeds, colour, marker="o")
        else:
            spread = [each.std(ddof=1) if len(each) > 1 else np.nan for each in seeds]
            means = [each.mean() for each in seeds]
            entries[line] = axes.errorbar(x, means, spread, fmt="o", c=colour, ms=5, capsize=4)
        each_x = np.repeat(x, [len(each) for each in seeds])
        axes.plot(each_x, np.concatenate(seeds), ".", c=colour, ms=6, alpha=0.5, mew=0)
    lost = {group[axis] for group in chosen.groups if group.lost.keys() - {Status.PRUNED}}
    if x := [places[value] for value in values if value in lost]:
        edge: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "clip_on": False}
        (entries["a seed diverged or failed"],) = axes.plot(x, [1] * len(x), "x", c=INK, **edge)
    best = chosen.ranked[0]
    if best[axis] in places:
        ring = axes.plot(places[best[axis]], best.mean(score), "o", ms=11, mfc="none", mec=INK)
        entries["best on validation"] = ring[0]
    return entries


def heat_map(
    source: Results | Problem, rows: str, columns: str, score: str | None = None
) -> Figure:
    """The mean error over two settings; the others are those that are best on validation.

    One of the two may be `seed`.
    """
    chosen = problem(source)
    score, error = _score(chosen, score)
    down, across = _values(chosen, rows), _values(chosen, columns)
    by_seed = "seed" in (rows, columns)
    if by_seed:
        seeded = [trial for g in chosen.groups for trial in g.trials if trial.seed is not None]
        down = [value for value in down if any(t[rows] == value for t in seeded)]
        across = [value for value in across if any(t[columns] == value for t in seeded)]
    cells = np.full((len(down), len(across)), np.nan)
    statuses = {
        (trial[rows], trial[columns]): chosen.results.records[trial.id].status
        for group in chosen.groups
        for trial in group.trials
    }
    for group in reversed(chosen.ranked):
        for trial, seed_score in zip(group.done, group.scores(score), strict=True):
            if trial[rows] in down and trial[columns] in across:
                place = down.index(trial[rows]), across.index(trial[columns])
                cells[place] = seed_score if by_seed else group.mean(score)
    if np.isnan(cells).all():
        raise NothingToDrawError(f"No trial has both {rows} and {columns}.")
    title = f"{error[0].upper()}{error[1:]} by {_short(rows)} and {_short(columns)}"
    figure, (axes,) = canvas.panels(title, 1, 1, np.clip(1.6 + 0.32 * len(down), 2.8, 6))
    # One ruined setting must not take all the colours.
    low = np.nanmin(cells)
    high = min(np.nanmax(cells), max(low + 6 * (np.nanmedian(cells) - low), 1.1 * low))
    image = axes.imshow(cells, cmap=_SHADES, vmin=low, vmax=high, aspect="auto")
    canvas.name_axes(axes, _short(columns), _short(rows))
    for ticks, axis, values in ((axes.xaxis, columns, across), (axes.yaxis, rows, down)):
        step = -(-len(values) // canvas.MOST_NAMES)
        labels = [plain(_text(axis, value), 20) for value in values[::step]]
        crowded = ticks is axes.xaxis and len(labels) * max(map(len, labels)) > 40
        ticks.set_ticks(range(0, len(values), step), labels, rotation=90 if crowded else 0)
    if len(across) <= 8 and len(down) <= canvas.MOST_NAMES:
        digits = 4 if len(across) <= 6 else 3
        for (row, column), value in np.ndenumerate(cells):
            text = f"{value:.{digits if value < 10 else 0}f}"
            if np.isnan(value):
                text = statuses.get((down[row], across[column]), "-")
            colour = "white" if not np.isnan(value) and image.norm(value) < 0.3 else INK
            axes.text(column, row, text, ha="center", va="center", size=SMALL - 0.5, color=colour)
    else:
        canvas.colour_bar(figure, image, axes, error)
    best = chosen.ranked[0]
    if not by_seed and best[rows] in down and best[columns] in across:
        corner = across.index(best[columns]) - 0.5, down.index(best[rows]) - 0.5
        frame = Rectangle(corner, 1, 1, fill=False, ec=COLOURS[1], lw=2.2, clip_on=False, zorder=3)
        canvas.legend(figure, {"best on validation": axes.add_patch(frame)})
    axes.spines[:].set_visible(False)
    return figure


def error_by_horizon(results: Results, data: str | None = None, score: str | None = None) -> Figure:
    """The best settings' error at each horizon of a data set, by default the first."""
    known = [each for each in problems(results) if each.ranked and data in (None, each.data)]
    known = [p for p in known if (p.data, p.target) == (known[0].data, known[0].target)]
    if len(known) < 2:
        raise NothingToDrawError(f"{data or 'The run'} is not done at several horizons.")
    (score, error), horizons = _score(known[0], score), [each.horizon for each in known]
    figure, axes = canvas.chart(f"{known[0].data}: {error} by horizon", "horizon", error)
    places = dict(zip(horizons, _lay_out(axes, "horizon", horizons), strict=True))
    lines: dict[str, list[Group]] = {}
    for group in (group for each in known for group in each.ranked):
        lines.setdefault(group.label, []).append(group)
    entries: dict[str, Any] = {}
    keys = {}
    for (label, groups), colour in zip(lines.items(), COLOURS, strict=False):
        x, seeds = [places[g.first.horizon] for g in groups], [g.scores(score) for g in groups]
        entries[label] = canvas.band(axes, x, seeds, colour, marker="o")
        for place, group in zip(x, groups, strict=True):
            if score.startswith("test") and (paper := paper_figures(group)):
                axes.plot(place, paper[score == "test_mae"], "D", mec=colour, mfc="none")
                keys["paper"] = Line2D([], [], ls="", marker="D", mec=INK, mfc="none")
    canvas.legend(figure, entries | keys)
    return figure


def _score(chosen: Problem, score: str | None) -> tuple[str, str]:
    """Return a score and its title; by default the test error in the metric of the ranking."""
    score = score or chosen.test_score
    return score, canvas.score_name(score, chosen.first)


def _values(chosen: Problem, axis: str) -> list[Any]:
    if axis == "seed":
        return sorted({t.seed for g in chosen.groups for t in g.trials} - {None})
    if not (is_setting(axis) and (values := chosen.values(axis))):
        raise unknown("axis", axis, chosen.axes)
    if None in values and are_numbers(counts := [value for value in values if value is not None]):
        return [*sorted(counts), None]
    return values


def _short(axis: str) -> str:
    return axis.removeprefix("model.").removeprefix("train.")


def _text(axis: str, value: Any) -> str:
    return "all" if axis == "covariates" and value is None else value_text(value)


def _lay_out(axes: Axes, axis: str, values: Sequence[Any]) -> Sequence[float]:
    """Where values go on the x axis: evenly spaced, so that 23 and 24 stay apart, unless many."""
    if len(values) > 12 and are_numbers(values):
        if values[0] > 0 and values[-1] > 100 * values[0]:
            axes.set_xscale("log")
        return values
    labels = [plain(_text(axis, value), 24) for value in values]
    crowded = len(labels) * max(map(len, labels)) > 44
    slant: dict[str, Any] = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"}
    axes.set_xticks(range(len(values)), labels, **(slant if crowded else {}))
    axes.set_xlim(-0.4, len(values) - 0.6)
    return range(len(values))
