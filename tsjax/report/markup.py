"""A table of text cells, and its Markdown, LaTeX and HTML forms."""

import dataclasses
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Self, TypeVar

from tsjax.report.html import render

Key = TypeVar("Key")


@dataclasses.dataclass(frozen=True)
class Cell:
    text: str
    std: str = ""
    note: str = ""
    """Said in brackets, or in small print."""
    mark: str = ""
    """`best`, `second`, or the kind of a verdict."""


@dataclasses.dataclass(frozen=True)
class Table:
    caption: str
    header: list[str]
    rows: list[list[Cell]]
    numeric: frozenset[int] = frozenset()
    """The columns that are aligned to the right."""

    @classmethod
    def of_figures(cls, caption: str, header: list[str], rows: Iterable[Iterable[str]]) -> Self:
        """Make a table whose rows are each a name followed by figures, all as plain text."""
        cells = [[Cell(text) for text in row] for row in rows]
        return cls(caption, header, cells, frozenset(range(1, len(header))))

    def markdown(self) -> str:
        rule = ["--:" if column in self.numeric else ":--" for column in range(len(self.header))]
        marks = {"best": "**{}**", "second": "<u>{}</u>"}
        lines = [[_markdown(name) for name in self.header], rule]
        lines += [[_joined(cell, _markdown, marks, " ± ") for cell in row] for row in self.rows]
        body = "".join(f"| {' | '.join(line)} |\n" for line in lines)
        return f"Table: {_markdown(self.caption)}\n\n{body}"

    def latex(self) -> str:
        """Needs the booktabs package."""
        columns = "".join("lr"[column in self.numeric] for column in range(len(self.header)))
        rows = [[latex_cell(cell, latex_text) for cell in row] for row in self.rows]
        head, *body = (" & ".join(row) + r" \\" for row in (map(latex_text, self.header), *rows))
        lines = [r"\begin{table}", r"\centering", rf"\caption{{{latex_text(self.caption)}}}"]
        lines += [rf"\begin{{tabular}}{{{columns}}}", r"\toprule", head, r"\midrule", *body]
        return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", r"\end{table}", ""])

    def _repr_html_(self) -> str:
        return render("notebook.html", tables=[self], lines=[])


def places(errors: Mapping[Key, float]) -> dict[Key, str]:
    """Mark the `best` and `second` of several rivals' errors. Equal ones share a mark."""
    marks = dict(zip(sorted(set(errors.values())), ("best", "second"), strict=False))
    return {key: marks[e] for key, e in errors.items() if e in marks and len(errors) > 1}


def latex_cell(cell: Cell, escape: Callable[[str], str]) -> str:
    marks = {"best": r"\textbf{{{}}}", "second": r"\underline{{{}}}"}
    return _joined(cell, escape, marks, r" $\pm$ ")


def _joined(cell: Cell, escape: Callable[[str], str], marks: dict[str, str], sign: str) -> str:
    text = marks.get(cell.mark, "{}").format(escape(cell.text))
    text += f"{sign}{cell.std}" if cell.std else ""
    return f"{text} ({escape(cell.note)})" if cell.note else text


def _markdown(text: str) -> str:
    # The last two alternatives keep a name that looks like an address from becoming a link.
    return re.sub(r"[\\`*_\[\]<>|&~$@]|:(?=//)|(?<=www)\.", r"\\\g<0>", text)


_LATEX = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    # Bare, these would be read as options of the line break before them.
    | {character: f"{{{character}}}" for character in "[]*"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "±": r"$\pm$"}
)


def latex_text(text: str) -> str:
    return re.sub("-(?=-)", "-{}", text.translate(_LATEX))
