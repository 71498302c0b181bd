"""The cells of a table whose headings span several columns."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from tsjax.analysis.scoreboard import Entry, Quoted, Scoreboard
from tsjax.errors import UserError
from tsjax.report.markup import Cell
from tsjax.spec.naming import metric_name

DAGGER = "†"
_PAPERS_DIGITS = 3


class Span(NamedTuple):
    """A heading, and those of the columns under it."""

    title: str
    headings: Sequence[str]
    remark: str = ""

    @property
    def name(self) -> str:
        return f"{self.title} ({self.remark})" if self.remark else self.title


class Layout(NamedTuple):
    caption: str
    stubs: Sequence[str]
    """The headings of the first columns, which name the rows."""
    spans: Sequence[Span]
    blocks: Sequence[Sequence[list[Cell]]]
    """The rows, in the groups that rules set apart."""


def mean(entry: Entry | None, score: str) -> float:
    return entry.mean(score) if entry else math.nan


def error_cell(entry: Entry | None, score: str, std: bool, digits: int) -> Cell:
    """Print an entry's error, with no more decimals than are known of it."""
    if entry is None or math.isnan(value := entry.mean(score)):
        return Cell("")
    digits = min(digits, _PAPERS_DIGITS) if isinstance(entry, Quoted) else digits
    spread = entry.std(score) if std else math.nan
    text = _number(value, digits) + DAGGER * entry.lacks_seeds
    return Cell(text, "" if math.isnan(spread) else _number(spread, digits))


def _number(value: float, digits: int) -> str:
    return f"{value:.{digits}f}" if value < 1e4 else f"{value:.3g}"


def score_heading(board: Scoreboard, score: str, data: str | None = None) -> str:
    """Name a score on one data set or on all. For pooled series, the MAE is the MASE."""
    trials = (trial for row, trial in board.rows.items() if data in (None, row.data))
    return " or ".join(sorted({metric_name(trial, score) for trial in trials}))


def require_test_errors(board: Scoreboard) -> None:
    if all(math.isnan(group.mean("test_mse")) for group in board.chosen()):
        raise UserError(
            f"The data in {board.results.path} has no test rows, so there are no errors to table. "
            "Sweep with a --split that leaves some, or on more data."
        )
