"""The table of each model's parameters, arithmetic and time."""

import math

import pandas as pd

from tsjax.analysis.costs import MEASURED_WINDOWS, costs_of
from tsjax.analysis.scoreboard import Scoreboard
from tsjax.report.costs import costs_text
from tsjax.report.markup import Cell
from tsjax.report.paper import caption
from tsjax.report.paper.forms import PaperTable
from tsjax.report.paper.layout import Layout, Span

_HEADINGS = {
    "parameters": "Parameters",
    "macs": "MACs",
    "epochs": "Epochs",
    "train_seconds": "Training time",
}
_MEASURED = {"forecast_seconds": "Forecast time", "forecast_bytes": "Forecast memory"}


def costs_table(board: Scoreboard, measure: bool) -> PaperTable:
    """Give the costs of the settings that the table of errors shows."""
    headings = _HEADINGS | (_MEASURED if measure else {})
    blocks, numbers = [], {}
    for row in board.rows:
        block = []
        for column in board.columns:
            for group in board.chosen(row, column):
                costs = numbers[*row, column.name] = costs_of(group, measure)
                texts = (costs_text(costs, name) for name in headings)
                block.append([Cell(str(text)) for text in (*row, column.name, *texts)])
        blocks += [block] if block else []
    sentences = [
        "Costs of each model with the settings that are best on validation.",
        "MACs are the multiply-adds in the matrix products and convolutions of one window's "
        "forecast. Epochs and training time are means over the seeds. That time leaves out "
        "compilation, and trials that trained together share it equally.",
        *caption.of_settings(board),
    ]
    if measure:
        sentences.append(f"Forecast time and memory are for {MEASURED_WINDOWS} windows at once.")
    if any(math.isnan(costs[name]) for costs in numbers.values() for name in headings):
        sentences.append("A dash means that the model's code or weights were not at hand.")
    index = pd.MultiIndex.from_tuples(list(numbers), names=["data", "horizon", "model"])
    frame = pd.DataFrame(list(numbers.values()), index)[list(headings)]
    frame.attrs["caption"] = text = " ".join(sentences)
    layout = Layout(text, ["Data", "Horizon", "Model"], [Span("", list(headings.values()))], blocks)
    return PaperTable(board.results, layout, frame, frame.reset_index())
