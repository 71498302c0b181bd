"""The table that closes a sweep."""

import contextlib
import dataclasses
from collections.abc import Iterator
from statistics import fmean

import pandas as pd

from tsjax.analysis.baseline import seasonal_naive
from tsjax.analysis.fairness import left_out, unlike_lines
from tsjax.analysis.problems import WHERE, Group, Problem, problems
from tsjax.analysis.published import published
from tsjax.analysis.search import histories, sentences
from tsjax.data.splits import SPLITS
from tsjax.forecast.choice.portfolio import Portfolio, is_portfolio, readable_portfolio
from tsjax.forecast.choice.summary import SPLIT_NAMES, caveats_of, losses
from tsjax.search.searches import problem_text
from tsjax.spec.naming import (
    describe,
    further_scores,
    metric_name,
    scale_of,
    setting,
    shown_scores,
    value_text,
)
from tsjax.store.record import FAULTS, Status
from tsjax.store.results import DROP_LAST, Results
from tsjax.store.storage import DamagedError
from tsjax.terminal import portfolio as combined
from tsjax.terminal.table import aligned
from tsjax.wording import counted, mean_std, printable

_TITLE = ("model", "data", "lookback", "horizon", "period", "target")


@dataclasses.dataclass(frozen=True)
class Closing:
    """Settings ranked by validation error within each problem, as text cells, with remarks."""

    title: str
    table: pd.DataFrame
    notes: list[str]

    def __str__(self) -> str:
        table = [] if self.table.empty else [*aligned(self.table), ""]
        return "\n".join([self.title, "", *table, *self.notes]).rstrip()


def closing(results: Results) -> Closing:
    searched = [
        line
        for history in histories(results)
        for line in sentences(history, f"{history.name} {problem_text(history.recipe)}")
    ]
    if not results.records:
        return Closing(f"No trial in {results.path} is finished.", pd.DataFrame(), searched)
    fixed = [name for name in _TITLE if name not in results.varying]
    title = describe(next(iter(results.trials.values())), fixed)
    where = [name for name in WHERE if name in results.varying]
    summary = results.summary()
    finished = {problem.first.problem: problem for problem in problems(results)}
    rows: list[dict[str, str]] = []
    notes = list(searched)
    for rivals in results.problems():
        prefix = f"{describe(rivals[0], where)}: " if where else ""
        if problem := finished.get(rivals[0].problem):
            portfolio = readable_portfolio(results, rivals)
            rows += _rows(problem, portfolio, summary)
            if portfolio:
                notes += combined.lines(results, portfolio, prefix)
            elif problem.ranked:
                notes += _verdict(problem, summary, prefix)
        if is_portfolio(rivals):  # Its row is the only one that depends on stored weights.
            notes += [prefix + printable(line) for line in losses(results, rivals[0])]
        with contextlib.suppress(DamagedError):
            notes += [prefix + line for line in caveats_of(results, rivals)]
    table = pd.DataFrame(rows).fillna("-")
    table = table.drop(columns=[name for name in table if (table[name] == "-").all()])
    if not {"val MSE", "val MASE"} & {*table} and not results.finished(*FAULTS):
        return Closing(title, pd.DataFrame(), notes)  # No rows were left to score.
    if "rank" in table:
        table.insert(0, "rank", table.pop("rank"))
    notes += unlike_lines(finished.values(), shown=results.varying)
    return Closing(title, table, [*notes, *_remarks(results, summary)])


def _rows(
    problem: Problem, portfolio: Portfolio | None, summary: pd.DataFrame
) -> Iterator[dict[str, str]]:
    if portfolio and len(portfolio.groups) > 1:
        yield combined.first_row(problem.results, portfolio)
    ranks = {group: str(rank) for rank, group in enumerate(problem.ranked, 1)}
    for group in problem.shown:
        cells = {"rank": ranks.get(group, "-")} if len(problem.groups) > 1 else {}
        cells |= _cells(group, summary.loc[group.first.group])  # type: ignore[arg-type]
        yield cells | (combined.weight(portfolio, group.first) if portfolio else {})


def _cells(group: Group, row: pd.Series) -> dict[str, str]:
    results, trial = group.results, group.first
    cells = {name: value_text(setting(trial, name)) for name in results.varying}
    lost = [f"{row[status]} {status}" for status in (Status.PRUNED, *FAULTS) if row[status]]
    cells["seeds"] = f"{row['seeds']} ({', '.join(lost)})" if lost else str(row["seeds"])
    headings = shown_scores(trial) | further_scores(results.metric_columns)
    for name, heading in (headings | {DROP_LAST[0]: "MSE, last batch dropped"}).items():
        if name in row:
            cells[heading] = mean_std(row[name], row[f"{name}_std"])
    chosen = (results.records[seed.id].chosen for seed in group.trials)
    if shares := [values["ridge_share"] for values in chosen if "ridge_share" in values]:
        cells["ridge share"] = f"{fmean(shares):.2f}"
    if figures := published(trial, results.dataset(trial)):
        cells["paper MSE"], cells["paper MAE"] = (f"{figure:.3f}" for figure in figures)
    return cells


def _verdict(problem: Problem, summary: pd.DataFrame, prefix: str) -> Iterator[str]:
    best = problem.ranked[0].done[0]
    dataset = problem.results.dataset(best)
    splits = dataset.splits
    if not splits.has("val"):
        return
    if len(problem.ranked) > 1:
        yield f"{prefix}Best on validation: {describe(best, problem.names)}."
    if problem.scan:
        yield f"{prefix}{problem.scan.sentence()}"
        yield f"{prefix}The table shows the leaders, and results.csv has all."
    if dataset.series.benchmark is None:
        naive = seasonal_naive(best, dataset)
        name = f"Seasonal naive (period {naive.period})" if naive.period > 1 else "Last value"
        errors = {s: getattr(naive, f"{s}_{best.metric}") for s in SPLITS[1:] if splits.has(s)}
        texts = (f"{split} {metric_name(best)} {error:.4f}" for split, error in errors.items())
        yield f"{prefix}{name}: {', '.join(texts)}."
        row = summary.loc[best.group]
        lost = [split for split, error in errors.items() if row[f"{split}_{best.metric}"] >= error]
        if lost and best.learns:
            names = " or ".join(SPLIT_NAMES[split] for split in lost)
            yield f"Warning: {prefix}the model is not better than that on the {names} rows."


def _remarks(results: Results, summary: pd.DataFrame) -> Iterator[str]:
    scale = scale_of(results.trials.values())
    if (summary["seeds"] > 1).any():
        yield f"{scale}: mean ± std over seeds."
    elif any(trial.is_trained for trial in results.trials.values()):
        yield f"{scale}. One seed gives no std."
    else:
        yield f"{scale}."
    faulty = results.finished(*FAULTS)
    for trial in faulty[:10]:
        record, name = results.records[trial.id], describe(trial, (*results.varying, "seed"))
        yield f"Trial {trial.id} ({name}) {record.status}: {printable(record.reason)}."
    if len(faulty) > 10:
        yield f"results.csv has the reasons of {len(faulty) - 10} more."
    if any(results.folder.trial(trial.id).has_traceback() for trial in faulty):
        yield "A failed trial's traceback is in the run folder, as trials/<id>/traceback.txt."
    if waiting := len(results.trials) - len(results.records):
        yield f"Not finished: {counted(waiting, 'trial')}."
    yield from left_out(results)
