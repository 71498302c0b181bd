"""Which plots and tables a problem's part of the page holds, and how to read each."""

import base64
import dataclasses
import itertools
from collections.abc import Callable, Iterator
from typing import Any

from matplotlib.figure import Figure

from tsjax.analysis.by_series import by_series
from tsjax.analysis.findings import Finding
from tsjax.analysis.problems import Group, Problem
from tsjax.errors import UserError
from tsjax.forecast.choice.portfolio import is_portfolio
from tsjax.report import plots
from tsjax.report.costs import costs
from tsjax.report.markup import Table
from tsjax.report.plots.canvas import NothingToDrawError, svg
from tsjax.report.plots.errors import MOST_LINES
from tsjax.report.worst import worst_series
from tsjax.spec.trial import Trial
from tsjax.wording import printable

_MOST_AXES = 4
_MOST_MODELS = 3
_MOST_COSTS = 10


@dataclasses.dataclass(frozen=True)
class Image:
    title: str
    caption: str
    svg_base64: str


@dataclasses.dataclass
class Section:
    title: str
    lead: str = ""
    images: list[Image] = dataclasses.field(default_factory=list)
    tables: list[Table] = dataclasses.field(default_factory=list)
    notes: list[str] = dataclasses.field(default_factory=list)

    def __bool__(self) -> bool:
        return bool(self.images or self.tables or self.notes)

    def draw(self, caption: str, plot: Callable[..., Figure], *arguments: Any) -> None:
        """Add a plot if it applies. What the user can mend is noted, and the page goes on."""
        try:
            figure = plot(*arguments)
        except NothingToDrawError:
            return
        except UserError as error:
            if (note := printable(f"Not shown: {error}")) not in self.notes:
                self.notes.append(note)
            return
        title = figure.get_suptitle().replace(r"\$", "$")
        self.images.append(Image(title, caption, base64.b64encode(svg(figure)).decode()))


def sections(finding: Finding, in_depth: bool, measured: bool) -> list[Section]:
    """`in_depth` adds what needs models loaded or traced, and differs little between horizons."""
    problem = finding.problem
    if not problem.is_tested:
        return list(filter(None, [_training(problem)]))
    candidates = [
        _worst(problem),
        _settings(finding),
        _robustness(problem),
        _training(problem),
        _errors(problem, in_depth),
    ]
    if in_depth:
        candidates += itertools.islice(filter(None, _learned(problem)), _MOST_MODELS)
    if in_depth or measured:
        candidates.append(Section("Cost", tables=[costs(problem, _MOST_COSTS, measured)]))
    return [section for section in candidates if section]


def _worst(problem: Problem) -> Section:
    """List the pooled series that the best settings forecast worst, unless a portfolio does."""
    best, section = problem.ranked[0], Section("The worst series")
    is_pooled = problem.results.dataset(best.first).pool is not None
    if is_pooled and not is_portfolio(group.first for group in problem.groups):
        section.lead = f"Of {best.label}."
        section.tables.append(worst_series(by_series(problem.results, best.done)))
    return section


def _settings(finding: Finding) -> Section:
    problem, section = finding.problem, Section("Which settings matter")
    axes = [axis for axis in problem.axes if axis not in ("model", "variant")][:_MOST_AXES]
    if is_portfolio(group.first for group in problem.groups):  # Its members follow no grid.
        axes = [axis for axis in axes if axis in problem.results.manifest.axes]
    seeds = max(len(group.done) for group in problem.ranked)
    spread = "Small dots are seeds; the band or bar is ± one std." if seeds > 1 else ""
    others = "Other settings are the best on validation at each point." if len(axes) > 1 else ""
    for axis in axes:
        if axis == "period" and problem.scan:
            caption = f"A cycle shows as a peak at its period and at its multiples. {others}"
            section.draw(caption, plots.period_scan, problem)
            if problem.ranked[0].first.is_solved:
                continue
        else:
            caption = f"What the choice rests on. {others}"
            section.draw(caption, plots.sensitivity, problem, axis, finding.best.first.ranked_by)
        section.draw(spread or "One seed gives no std.", plots.sensitivity, problem, axis)
    pairs = list(itertools.combinations(axes if len(axes) != 1 else problem.axes, 2))
    for pair in pairs[:2]:
        rows, columns = sorted(pair, key=lambda axis: -len(problem.values(axis)))
        section.draw("Means over seeds. Darker is better.", plots.heat_map, problem, rows, columns)
    caption = (
        "Bars are 95% intervals of each difference alone. A dot is hollow if the difference is "
        "inconclusive, after the correction for the number of comparisons."
    )
    section.draw(caption, plots.differences, finding)
    if len(problem.axes) == 1 and seeds > 2:
        caption = "Each trial on its own. Darker is better."
        section.draw(caption, plots.heat_map, problem, problem.axes[0], "seed")
    return section


def _robustness(problem: Problem) -> Section:
    section = Section("Robustness", "The stored models on disturbed inputs, without retraining.")
    captions = {
        "noise": "Gaussian noise on the scale that the errors have.",
        "missing": "The mean is that of the training rows, or of a pooled series' window.",
        "shuffle": "A flat line means that the model makes no use of the order of its history.",
    }
    for disturbance, caption in captions.items():
        section.draw(caption, plots.robustness, problem, disturbance)
    return section


def _training(problem: Problem) -> Section:
    many = len(problem.ranked) > MOST_LINES
    section = Section("Training", f"The {MOST_LINES} best settings." if many else "")
    caption = "A line a seed. The first epoch may be off the scale."
    section.draw(caption, plots.learning_curves, problem)
    losses = {group.first.loss for group in problem.ranked[:MOST_LINES]} - {None}
    caption = "The losses differ, so compare shapes only." if len(losses) > 1 else ""
    section.draw(caption, plots.learning_curves, problem, "train_loss")
    return section


def _errors(problem: Problem, in_depth: bool) -> Section:
    section = Section("Forecasts and data")
    section.draw("Means over seeds, test windows and channels.", plots.error_by_step, problem)
    if in_depth:
        caption = "Of the detrended training rows, averaged over channels. Peaks are cycles."
        section.draw(caption, plots.autocorrelation, problem)
        if group := next((group for group in problem.ranked if group.stored()), None):
            caption = (
                f"{_seed_name(group)}, in the data's units. The windows are at the 10th, 50th and "
                "90th percentile of the error over all forecast channels."
            )
            section.draw(caption, plots.forecasts, problem, group.stored())
        if len(leaders := _leaders(problem)) > 1:
            caption = "The best settings of each leading model, on the same windows."
            section.draw(caption, plots.forecasts, problem, leaders)
    return section


def _leaders(problem: Problem) -> list[Trial]:
    """If a user's model is among the rivals, the best stored trial of it and of the best others."""
    best: dict[str, Trial] = {}
    for group in problem.ranked if any(g.first.has_own_model for g in problem.ranked) else ():
        if group.first.model_name not in best and (trial := group.stored()):
            best[trial.model_name] = trial
    trials = list(best.values())
    return [*trials[:1], *sorted(trials[1:], key=lambda t: not t.has_own_model)][:_MOST_MODELS]


def _learned(problem: Problem) -> Iterator[Section]:
    """For the best settings of each model that has something to show."""
    chosen: dict[str, Group] = {}
    # A period of 1 or 2 leaves no shape to draw, so longer ones go first.
    for group in sorted(problem.ranked, key=lambda group: group.first.period in (1, 2)):
        if group.first.model_name not in chosen and _is_readable(group) and group.stored():
            chosen[group.first.model_name] = group
    captions = {
        plots.query_correlations: "Agreement is the correlation of the two maps off the diagonal.",
        plots.query_embedding: "Channels lie close if what was learned of them has the same shape.",
        plots.query_cycle: "Step 0 is the phase of the first training row.",
        plots.attention: "The first attention layer, averaged over heads and some test windows.",
        plots.kernels: "Each block maps input channels (across) to output channels (down).",
    }
    for model, group in chosen.items():
        section = Section(f"What {printable(model)} learned", f"{_seed_name(group)}.")
        for plot, caption in captions.items():
            section.draw(caption, plot, problem, group.stored())
        yield section


def _is_readable(group: Group) -> bool:
    """Whether loading the model may pay: it has a table or attention, or is a user's own."""
    has_parts = group["model.temporal_query"] or group["model.heads"] or group.first.period
    return group.first.is_trained and bool(has_parts or group.first.code)


def _seed_name(group: Group) -> str:
    trial = group.stored()
    return group.label + (f", seed {trial.seed}" if trial and trial.seed is not None else "")
