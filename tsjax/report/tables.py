"""A run's tables of errors."""

import dataclasses
import math
from collections.abc import Sequence

from tsjax.analysis.comparison import Answer, Comparison
from tsjax.analysis.fairness import training, unlike, unlike_sentence
from tsjax.analysis.findings import Finding, findings, paper_figures, remarks
from tsjax.analysis.problems import Group, problems
from tsjax.analysis.scoreboard import scoreboard
from tsjax.forecast.choice.summary import caveats_of
from tsjax.report import portfolio
from tsjax.report.html import render
from tsjax.report.markup import Cell, Table, places
from tsjax.spec.naming import further_scores, metric_name, scale_of, shown_scores
from tsjax.store.results import Results
from tsjax.wording import printable

_MARKS = (
    "Among the models' best settings on validation, the lowest test error is bold and the second "
    "underlined."
)
_MOST_COLUMNS = 8
_NOTEBOOK_ROWS = 30


def ranking(finding: Finding, most: int | None = None) -> Table:
    """A problem's settings, or so many of its leaders, in the order of their validation error."""
    groups = finding.problem.groups
    shown = groups if most is None else finding.problem.shown[:most]
    columns = {"Settings": [Cell(group.label) for group in shown]}
    rivals = finding.problem.contenders
    for name, heading in headings(finding.best).items():  # Marks are given among all the groups.
        is_test = name.startswith("test")
        cells = _marked(groups, rivals if is_test else [], name)
        columns[heading] = [cells[groups.index(group)] for group in shown]
    for name, heading in further_scores(finding.problem.results.metric_columns).items():
        # Whether more or less of it is better is not known, so it gets no marks.
        columns[f"T{heading[1:]}"] = [score(group, name) for group in shown]
    if finding.problem.results.manifest.drop_last_score:
        columns["MSE, last batch dropped"] = [_drop_last(group) for group in shown]
    if any(papers := [paper_figures(group) for group in shown]):
        texts = (f"{paper[0]:.3f} / {paper[1]:.3f}" if paper else "-" for paper in papers)
        columns["Paper MSE / MAE"] = [Cell(text) for text in texts]
    numeric = frozenset(range(1, len(columns)))
    if finding.against:
        columns |= _standings([finding.against.get(group) for group in shown])
    columns["Seeds"] = [_seeds(group) for group in shown]
    if names := unlike(finding.problem):
        columns["Training"] = [Cell(training(group, names)) for group in shown]
    caption = f"{finding.problem.title}, best on validation first. {_spread(groups)}"
    if any(cell.mark for cells in columns.values() for cell in cells):
        caption += f" {_MARKS}"
    if "Over time" in columns:
        caption += (
            " Verdicts are against the first row, and allow for the number of comparisons. The 95% "
            "intervals of the differences do not."
        )
    if len(shown) < len(groups):
        caption += f" results.csv has the other {len(groups) - len(shown)} settings."
    rows = [list(row) for row in zip(*columns.values(), strict=True)]
    return Table(caption, list(columns), rows, numeric)


def overview(found: Sequence[Finding]) -> Table:
    """A row for each problem's finding."""
    rows = []
    for finding in found:
        leads = [Cell(words, mark=kind) for kind, words in finding.verdicts().values()]
        error = score(finding.best, finding.problem.test_score, paper=True)
        runner_up = Cell(finding.runner_up.label if finding.runner_up else "-")
        rows.append([Cell(finding.problem.title), Cell(finding.winner), error, *leads, runner_up])
    test = f"Test {metric_names(found)}"
    header = ["Problem", "Best on validation", test, "Lead over seeds", "Over time", "Runner-up"]
    return Table(_spread([finding.best for finding in found]), header, rows, frozenset({2}))


def main_table(results: Results, metric: str = "mse") -> Table:
    """Problems down and models across, each at its best on validation, unless models are many.

    A run's variants have a column each.
    """
    known = problems(results)
    has_variants = any(trial.variant for trial in results.trials.values())
    board = scoreboard(results, ["variant"] if has_variants else [])
    grid = []
    for row in board.rows:
        shown = {c: group for c in board.columns for group in board.chosen(row, c)}
        rivals = [shown[column] for column in board.contenders(row)]
        marked = _marked(list(shown.values()), rivals, f"test_{metric}", paper=True)
        cells = dict(zip(shown, marked, strict=True))
        grid.append([cells.get(column, Cell("-")) for column in board.columns])
    down = [f"{data}, horizon {horizon}" for data, horizon in board.rows]
    across = [column.name for column in board.columns]
    if len(across) > max(_MOST_COLUMNS, len(down)):
        down, across = across, down
        grid = [list(column) for column in zip(*grid, strict=True)]
    names = {metric_name(each.first, f"test_{metric}") for each in known}
    name = f"Test {names.pop() if len(names) == 1 else metric.upper()}"
    caption = f"{name} of the settings that are best on validation. {_spread(board.chosen())}"
    caption += f" {_MARKS}" if any(cell.mark for cells in grid for cell in cells) else ""
    caption = " ".join([caption, *unlike_sentence(known)])
    rows = [[Cell(title), *cells] for title, cells in zip(down, grid, strict=True)]
    return Table(caption, [name, *across], rows, frozenset(range(1, len(across) + 1)))


def across_problems(results: Results, found: Sequence[Finding]) -> list[Table]:
    """A main table for each metric, or one for both if every problem has the same one setting."""
    shown = headings(found[0].best)
    if len({(g.label, g.first.metric) for finding in found for g in finding.problem.groups}) > 1:
        return [main_table(results, name[-3:]) for name in list(shown)[1:]]
    header = [found[0].best.label, *shown.values(), "Seeds"]
    rows = []
    for finding in found:
        scores = [score(finding.best, name, paper=name.startswith("test")) for name in shown]
        rows.append([Cell(finding.problem.title), *scores, _seeds(finding.best)])
    return [Table(_spread([finding.best for finding in found]), header, rows, frozenset({1, 2, 3}))]


def tables(results: Results) -> list[Table]:
    """The main tables if the run has several problems, then each problem's ranking."""
    found = findings(results)
    main = across_problems(results, found) if len(found) > 1 else []
    return [*main, *map(ranking, found)]


def markdown(results: Results) -> str:
    return "\n".join(table.markdown() for table in tables(results))


def latex(results: Results) -> str:
    """Needs the booktabs package."""
    return "\n".join(table.latex() for table in tables(results))


def notebook_html(results: Results) -> str:
    """The run as a notebook shows it. No model is loaded and no plot drawn."""
    found = findings(results)
    combined = list(filter(None, (portfolio.Combined.of(finding.problem) for finding in found)))
    if len(found) == len(combined) == 1:
        shown, lines = combined[0].tables(), combined[0].sentences()
        lines += caveats_of(results, list(results.trials.values()))
    elif len(found) == 1:
        shown, lines = [ranking(found[0], _NOTEBOOK_ROWS)], list(found[0].sentences())
        if found[0].runner_up:
            lines.insert(0, f"Best on validation: {found[0].winner}.")
    elif found:
        shown, lines = across_problems(results, found)[:1], []
        shown = [portfolio.overview(combined), *shown] if combined else shown
        shown += [overview(found)] if any(finding.runner_up for finding in found) else []
    else:
        shown, lines = [], [printable(f"No trial in {results.path} is done.")]
    return render("notebook.html", tables=shown, lines=[*lines, *remarks(results)])


def metric_names(found: Sequence[Finding]) -> str:
    """Name the errors that the problems are ranked by, such as `MSE or MASE`."""
    return " or ".join(dict.fromkeys(finding.problem.metric_name for finding in found)) or "MSE"


def headings(group: Group) -> dict[str, str]:
    """Give the heading of each score that is shown, by the score's name."""
    return {name: text[0].upper() + text[1:] for name, text in shown_scores(group.first).items()}


def score(group: Group, name: str, paper: bool = False) -> Cell:
    """Mean and std over the seeds that are done, and perhaps the paper's figure as a note."""
    mean, std = group.mean(name), group.std(name)
    if math.isnan(mean):
        return Cell("-")
    figures = paper_figures(group) if paper else None
    notes = [f"paper {figures[name == 'test_mae']:.3f}"] if figures else []
    if paper and not group.sound:
        notes.append(_seeds(group).note)
    return Cell(_number(mean), "" if math.isnan(std) else _number(std), "; ".join(notes))


def _number(value: float) -> str:
    return f"{value:.4f}" if value < 1e4 else f"{value:.3g}"


def _marked(
    groups: Sequence[Group], rivals: Sequence[Group], name: str, paper: bool = False
) -> list[Cell]:
    """Give the groups' scores, with marks among the `rivals`. Those that print alike share one."""
    cells = {group: score(group, name, paper) for group in groups}
    marks = places(
        {group: float(cells[group].text) for group in rivals if cells[group].text != "-"}
    )
    return [dataclasses.replace(cell, mark=marks.get(group, "")) for group, cell in cells.items()]


def _standings(comparisons: Sequence[Comparison | None]) -> dict[str, list[Cell]]:
    """The rivals' columns, from the comparisons of the best with each."""

    def cell(answer: Answer | None) -> Cell:
        if answer is None or not answer.tested:
            return Cell("not tested" if answer else "-")
        words = {"better": "worse", "worse": "better"}.get(answer.verdict, answer.verdict)
        low, high = answer.interval
        return Cell(words, note=f"{-high:+.4f} to {-low:+.4f}")

    gaps = [f"{-c.difference / c.first:+.1%}" if c and c.first else "-" for c in comparisons]
    seeds = [c.seeds if c and not c.seedless else None for c in comparisons]
    columns = {"Gap": [Cell(gap) for gap in gaps]}
    if any(answer and answer.tested for answer in seeds):
        columns["Over seeds"] = [cell(answer) for answer in seeds]
    return columns | {"Over time": [cell(c.time if c else None) for c in comparisons]}


def _seeds(group: Group) -> Cell:
    lost = ", ".join(f"{count} {status}" for status, count in group.lost.items())
    seedless = group.first.seed is None
    return Cell(group.first.fitter.kind if seedless else str(len(group.done)), note=lost)


def _drop_last(group: Group) -> Cell:
    means = []
    for trial in group.done:
        errors = group.results.errors(trial)
        windows = errors.by_window.shape[1]
        means.append(errors.means(windows - windows % trial.train.batch_size)[0])
    return Cell(_number(sum(means) / len(means)) if means and math.isfinite(sum(means)) else "-")


def _spread(groups: Sequence[Group]) -> str:
    counts = {len(group.done) for group in groups if group.done and group.first.seed is not None}
    parts = ["Mean ± std over seeds."] if counts - {1} else []
    parts += ["One seed gives no std."] if 1 in counts else []
    return " ".join([*parts, f"{scale_of(group.first for group in groups)}."])
