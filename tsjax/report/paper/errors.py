"""The main table: data sets and horizons down, and each model's errors across."""

import dataclasses
import math
from collections.abc import Iterator, Sequence

import pandas as pd

from tsjax.analysis.scoreboard import SCORES, Column, Entry, Quoted, Row, Scoreboard
from tsjax.report.markup import Cell, places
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
from tsjax.wording import counted

_MEAN, _FIRSTS = "mean", "first places"
Cells = dict[tuple[Column, str], Cell]
"""A row's cells by their column and score."""


def errors_table(board: Scoreboard, std: bool, digits: int) -> PaperTable:
    require_test_errors(board)
    blocks = [
        [Row(data, horizon) for horizon in horizons] + [Row(data)] * (len(horizons) > 1)
        for data, horizons in board.horizons.items()
    ]
    cells = {row: _cells(board, row, std, digits) for block in blocks for row in block}
    firsts = _first_places(board, cells)
    body = [
        [[Cell(row.data), Cell(str(row.horizon or _MEAN)), *cells[row].values()] for row in block]
        for block in blocks
    ]
    if firsts:
        counts = [Cell(str(firsts.get((c, score), ""))) for c in board.columns for score in SCORES]
        body.append([[Cell(_FIRSTS), Cell(""), *counts]])
    headings = [score_heading(board, score) for score in SCORES]
    spans = [Span(column.title, headings, column.remark) for column in board.columns]
    text = " ".join(_caption(board, std, bool(firsts)))
    frame = _frame(board, list(board.rows), std)
    frame.attrs["caption"] = text
    layout = Layout(text, ["Data", "Horizon"], spans, body)
    return PaperTable(board.results, layout, frame, _sheet(board, list(cells), firsts, std))


def _cells(board: Scoreboard, row: Row, std: bool, digits: int) -> Cells:
    cells = {
        (column, score): error_cell(board.entry(row, column), score, std, digits)
        for column in board.columns
        for score in SCORES
    }
    contenders = board.contenders(row)
    for score in SCORES:
        rivals = {(column, score): cells[column, score] for column in contenders}
        for key, mark in places({k: float(c.text) for k, c in rivals.items() if c.text}).items():
            cells[key] = dataclasses.replace(cells[key], mark=mark)
    return cells


def _first_places(board: Scoreboard, cells: dict[Row, Cells]) -> dict[tuple[Column, str], int]:
    """Count them over the horizons. A column that never met a rival gets no count."""
    firsts: dict[tuple[Column, str], int] = {}
    for row in board.rows:
        if any(cell.mark for cell in cells[row].values()):
            for key in ((column, score) for column in board.contenders(row) for score in SCORES):
                firsts[key] = firsts.get(key, 0) + (cells[row][key].mark == "best")
    return firsts


def _caption(board: Scoreboard, std: bool, has_places: bool) -> Iterator[str]:
    yield "Test errors of each model with the settings that are best on validation."
    yield from caption.of_errors(board, std)
    if has_places:
        yield "The best is bold and the second underlined, and equal figures share a place."
        measured = [column.model for column in board.columns if board.chosen(column=column)]
        if len(set(measured)) < len(measured):
            yield "Of one model's columns, only the best on validation competes."
        if any(entry.lacks_seeds for entry in board.entries.values()):
            yield "A cell that lacks seeds takes no place."
        has_gaps = len(board.entries) < len(board.rows) * len(board.columns)
        gaps = ", so a column with empty cells had fewer chances" if has_gaps else ""
        yield f"First places are counted at each horizon{gaps}."
    yield from caption.of_reported(board)


def _frame(board: Scoreboard, rows: Sequence[Row], std: bool) -> pd.DataFrame:
    numbers = {}
    for column in board.columns:
        entries = [board.entry(row, column) for row in rows]
        for score in SCORES:
            numbers[column.name, score] = [mean(entry, score) for entry in entries]
        for score in SCORES if std else ():
            numbers[column.name, f"{score}_std"] = [
                e.std(score) if e else math.nan for e in entries
            ]
    labels = [(row.data, row.horizon or _MEAN) for row in rows]
    index = pd.MultiIndex.from_tuples(labels, names=Row._fields)
    return pd.DataFrame(numbers, index).rename_axis(columns=["model", "score"])


def _sheet(
    board: Scoreboard, rows: Sequence[Row], firsts: dict[tuple[Column, str], int], std: bool
) -> pd.DataFrame:
    """Lay out the CSV file. It has no caption, so a column says where each figure is from."""
    frame, columns = _frame(board, rows, std), {}
    for column in board.columns:
        for score, values in frame[column.name].items():
            columns[f"{column.name} {score}"] = [*values, firsts.get((column, str(score)))]
        origins = [_origin(board.entries.get((row, column))) for row in rows]
        columns[f"{column.name} from"] = [*origins, ""]
    index = pd.MultiIndex.from_tuples([*frame.index, (_FIRSTS, "")], names=Row._fields)
    return pd.DataFrame(columns, index).iloc[: None if firsts else -1].reset_index()


def _origin(entry: Entry | None) -> str:
    if entry is None:
        return ""
    if isinstance(entry, Quoted):
        return entry.figures[0].source
    (group,) = entry.groups
    seeds = [] if group.first.seed is None else [counted(len(group.done), "seed")]
    lacking = ["some seeds are missing"] * entry.lacks_seeds
    return "; ".join([group.label, f"L={group.first.lookback}", *seeds, *lacking])
