"""The best settings' errors: against each other, by epoch, by step and under disturbance."""

import itertools
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator

from tsjax.analysis.comparison import METRICS
from tsjax.analysis.findings import QUESTIONS, Finding, find
from tsjax.analysis.problems import Problem, problem
from tsjax.analysis.robustness import stored
from tsjax.errors import unknown
from tsjax.report.plots import canvas
from tsjax.report.plots.canvas import COLOURS, FAINT, GREY, INK, NothingToDrawError, plain
from tsjax.store.results import Results

MOST_LINES = 6
DISTURBANCES = {
    "noise": ("Noise on the inputs", "standard deviation of the noise"),
    "missing": ("Missing inputs", "share of the values set to the mean"),
    "shuffle": ("Shuffled history", "share of the steps shuffled"),
}


def differences(source: Results | Problem | Finding) -> Figure:
    """Each rival's test error above that of the best on validation, with its 95% intervals."""
    if not isinstance(source, Finding):
        source = find(problem(source))
    rivals = [
        (group, c)
        for group, c in source.against.items()
        if c.time.tested or (c.seeds.tested and not c.seedless)
    ][:12]
    if not rivals:
        raise NothingToDrawError("There are no two settings that can be compared.")
    title = f"Against {source.best.label}"
    figure, (axes,) = canvas.panels(title, 1, 1, max(1.9, 1.2 + 0.32 * len(rivals)))
    canvas.name_axes(axes, f"test {source.problem.metric_name} above the best on validation", "")
    axes.grid(axis="x", color=FAINT)
    axes.axvline(0, color=INK, linewidth=1)
    entries = {}
    for row, (_, comparison) in enumerate(rivals):
        for question, colour, shift in zip(QUESTIONS, COLOURS, (-0.17, 0.17), strict=False):
            answer = getattr(comparison, question)
            if not answer.tested or (question == "seeds" and comparison.seedless):
                continue
            ends, y = [-end for end in answer.interval], row + shift
            (entries[f"over {question}"],) = axes.plot(ends, [y, y], color=colour, linewidth=1.6)
            face = "white" if answer.verdict == "inconclusive" else colour
            axes.plot(-answer.difference, y, "o", ms=4.5, color=colour, mfc=face)
    axes.set_yticks(range(len(rivals)), [plain(group.label, 28) for group, _ in rivals])
    axes.set_ylim(len(rivals) - 0.4, -0.6)
    axes.xaxis.set_major_locator(MaxNLocator(4))
    canvas.legend(figure, entries)
    return figure


def learning_curves(source: Results | Problem, score: str | None = None) -> Figure:
    """`val_mse`, `val_mae`, `train_loss` or a logged value by epoch, for the best settings."""
    chosen = problem(source)
    score = score or chosen.first.ranked_by
    curves = {t: chosen.results.curve(t) for g in chosen.ranked[:MOST_LINES] for t in g.done[:10]}
    known = {name: None for curve in curves.values() for name in curve.columns[2:]}
    if score not in known:
        raise unknown("curve", score, known)
    words = {name: canvas.score_name(name, chosen.first) for name in ("val_mse", "val_mae")}
    words["train_loss"] = "training loss"
    name, is_error = words.get(score, score), score in words
    title = f"{name[0].upper()}{name[1:]}" if is_error else name
    figure, axes = canvas.chart(f"{title} by epoch", "epoch", name)
    entries: dict[str, Any] = {}
    keys, settled = {}, []
    for rank, (group, colour) in enumerate(zip(chosen.ranked[:MOST_LINES], COLOURS, strict=False)):
        style: dict[str, Any] = {"color": colour, "zorder": 10 - rank}
        for trial in group.done[:10]:
            progress = chosen.results.records[trial.id].progress
            if not progress.best_epoch or score not in curves[trial]:
                continue
            values = curves[trial][score].tolist()
            epochs, kept = range(1, len(values) + 1), progress.best_epoch
            (entries[group.label],) = axes.plot(epochs, values, lw=1.1, alpha=0.85, **style)
            axes.plot(kept, values[kept - 1], "o", ms=4.5, **style)
            keys["epoch kept"] = Line2D([], [], marker="o", ms=4.5, ls="", color=GREY)
            for epoch, (before, after) in enumerate(itertools.pairwise(progress.curve), 1):
                if before.phase != after.phase:
                    axes.axvline(epoch + 0.5, color=colour, ls=":", lw=1.1)
                    keys["next phase"] = Line2D([], [], ls=":", color=GREY)
            settled += values[1:] if len(values) > 3 and kept > 1 else values
    if not entries:
        raise NothingToDrawError("None of these models is trained.")
    # A warm-up epoch would flatten all the others.
    if is_error and (margin := 0.08 * (max(settled) - min(settled))):
        axes.set_ylim(min(settled) - margin, max(settled) + margin)
    canvas.whole_ticks(axes.xaxis)
    canvas.legend(figure, entries | keys)
    return figure


def error_by_step(source: Results | Problem) -> Figure:
    """The best settings' test error at each step of the forecast."""
    chosen = problem(source)
    if chosen.horizon == 1:
        raise NothingToDrawError("The forecast has only one step.")
    name, term = chosen.metric_name, METRICS.index(chosen.first.metric)
    figure, axes = canvas.chart(f"Test {name} by forecast step", "steps ahead", f"test {name}")
    entries = {}
    for rank, (group, colour) in enumerate(zip(chosen.ranked[:MOST_LINES], COLOURS, strict=False)):
        sums = np.stack([chosen.results.errors(trial).by_step for trial in group.done])
        errors = sums[:, term] / np.where(sums[:, 2] > 0, sums[:, 2], np.nan)
        steps = np.arange(1, errors.shape[1] + 1)
        entries[group.label] = canvas.band(axes, steps, list(errors.T), colour, zorder=10 - rank)
    canvas.whole_ticks(axes.xaxis)
    canvas.legend(figure, entries)
    return figure


def robustness(source: Results | Problem, disturbance: str = "noise") -> Figure:
    """The best settings' test error under `noise`, `missing` or `shuffle`, from `evaluate`."""
    if disturbance not in DISTURBANCES:
        raise unknown("disturbance", disturbance, DISTURBANCES)
    chosen = problem(source)
    scores = stored(chosen.results)
    scores = scores[scores["disturbance"] == disturbance]
    scored = set(scores["trial"])
    groups = [group for group in chosen.ranked if any(t.id in scored for t in group.done)]
    if not groups:
        raise NothingToDrawError(f"The run has no scores under {disturbance}: run tsjax evaluate.")
    figure, axes = canvas.chart(*DISTURBANCES[disturbance], f"test {chosen.metric_name}")
    entries = {}
    for rank, (group, colour) in enumerate(zip(groups, COLOURS, strict=False)):
        of_group = scores[scores["trial"].isin([trial.id for trial in group.done])]
        by_level = of_group.groupby("level")[chosen.test_score]
        levels, seeds = list(by_level.groups), [errors.to_numpy() for _, errors in by_level]
        style = {"marker": "o", "zorder": 10 - rank}
        entries[group.label] = canvas.band(axes, levels, seeds, colour, **style)
    if disturbance != "noise":
        axes.xaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:g}%"))
    canvas.legend(figure, entries)
    return figure
