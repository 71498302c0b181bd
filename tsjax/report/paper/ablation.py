"""The ablation table: variants down, and their errors and changes on each data set across."""

import math

import pandas as pd

from tsjax.analysis.problems import problems
from tsjax.analysis.scoreboard import SCORES, Row, Scoreboard
from tsjax.errors import unknown
from tsjax.report.markup import Cell
from tsjax.report.paper import caption
from tsjax.report.paper.forms import PaperTable
from tsjax.report.paper.layout import (
    Layout,
    Span,
    error_cell,
    mean,
    require_test_errors,
    score_heading,
)
from tsjax.store.results import Results


def ablated_settings(results: Results) -> list[str]:
    """Name what tells the rows apart by default: the variants, or else all that was varied."""
    if any(trial.variant for trial in results.trials.values()):
        return ["variant"]
    return next((problem.names for problem in problems(results)), [])


def ablation_table(board: Scoreboard, reference: str, std: bool, digits: int) -> PaperTable:
    """Measure each of the board's columns from the one named `reference`, which goes first."""
    require_test_errors(board)
    named = {column.name: column for column in board.columns}
    if reference not in named:
        raise unknown("row", reference, named)
    rows, numbers = [], {}
    for name, column in ({reference: named[reference]} | named).items():
        cells, figures = [Cell(name)], {}
        for data in board.horizons:
            entry, base = (board.entry(Row(data), each) for each in (column, named[reference]))
            for score in SCORES:
                change = mean(entry, score) / (mean(base, score) or math.nan) - 1
                is_shown = name != reference and not math.isnan(change)
                cells += [error_cell(entry, score, std, digits), Cell(f"{change:+z.1%}" * is_shown)]
                figures[data, score] = mean(entry, score)
                if std:
                    figures[data, f"{score}_std"] = entry.std(score) if entry else math.nan
                figures[data, f"{score}_change"] = change
        rows.append(cells)
        numbers[name] = figures
    spans = [
        Span(data, [name for s in SCORES for name in (score_heading(board, s, data), "change")])
        for data in board.horizons
    ]
    horizons = {data: "/".join(map(str, own)) for data, own in board.horizons.items()}
    opening = (
        f"Test errors and their change from the row {reference}, averaged over the horizons "
        f"({caption.for_each(horizons)}). Each row has the settings that are best on validation."
    )
    text = " ".join([opening, *caption.of_errors(board, std)])
    frame = pd.DataFrame(list(numbers.values()), pd.Index(list(numbers), name="variant"))
    frame.columns = pd.MultiIndex.from_tuples(frame.columns, names=["data", "score"])
    frame.attrs["caption"] = text
    sheet = frame.set_axis([" ".join(key) for key in frame.columns], axis="columns").reset_index()
    layout = Layout(text, ["Variant"], spans, list(filter(None, [rows[:1], rows[1:]])))
    return PaperTable(board.results, layout, frame, sheet)
