"""The part of the page that tells how `tune` chose a problem's settings."""

import math

from tsjax.analysis.problems import Problem
from tsjax.analysis.search import explained, histories_of, sentences
from tsjax.report import plots
from tsjax.report.markup import Cell, Table
from tsjax.report.sections import Section
from tsjax.search import History
from tsjax.spec.naming import value_text
from tsjax.wording import printable

_MOST_MODELS = 6


def search_section(problem: Problem, in_depth: bool) -> Section:
    """It is empty if nothing was tuned. `in_depth` adds a plot of each model's candidates."""
    section = Section("The search")
    if not (found := histories_of(problem)):
        return section
    section.lead = " ".join(line for history in found for line in sentences(history, history.name))
    if rows := [row for history in found for row in _rows(history)]:
        header = ["Model", "Setting", "Space", "Recipe", "Chosen", "Explains"]
        caption = (
            "The settings that mattered most come first. “Explains” is the share of the "
            "candidates' order that a setting accounts for, beyond the others and beyond chance. "
            "It is a dash where the candidates are too few."
        )
        section.tables.append(Table(caption, header, rows, frozenset({3, 4, 5})))
    spent = ", ".join(f"{history.name} {history.epochs:,}" for history in found)
    caption = f"The first candidate is the recipe. Epochs spent: {spent}."
    section.draw(caption, plots.search_progress, problem)
    for history in found[:_MOST_MODELS] if in_depth else ():
        caption = "A candidate that was stopped early shows its best error until then."
        section.draw(caption, plots.search_settings, problem, history.name)
    return section


def _rows(history: History) -> list[list[Cell]]:
    shares, best = explained(history), history.winner
    texts = (
        [
            *(history.name, printable(name), printable(history.stored.space[name])),
            *(value_text(history.recipe[name]), value_text(best[name]) if best else "-"),
            "-" if math.isnan(shares[name]) else f"{shares[name]:.0%}",
        ]
        for name in sorted(shares, key=lambda name: (math.isnan(shares[name]), -shares[name]))
    )
    return [[Cell(text) for text in row] for row in texts]
