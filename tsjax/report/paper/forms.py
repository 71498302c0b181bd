"""A finished table, and the files that it can be written as."""

import dataclasses
from pathlib import Path

import pandas as pd

from tsjax.analysis import robustness
from tsjax.analysis.merged import parts
from tsjax.data.safe_csv import write_csv
from tsjax.errors import UserError
from tsjax.forecast.outputs import destination, write_bytes
from tsjax.report.markup import Table
from tsjax.report.paper.latex import floats
from tsjax.report.paper.layout import Layout
from tsjax.store.folder import MANIFEST, OWN_FILES
from tsjax.store.results import Results


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class PaperTable:
    """A table for a paper. A notebook shows it, and `print` gives its Markdown."""

    results: Results
    layout: Layout
    frame: pd.DataFrame
    """Its numbers, unrounded."""
    sheet: pd.DataFrame
    """What its CSV file holds."""

    @property
    def caption(self) -> str:
        return self.layout.caption

    def markdown(self) -> str:
        return self._flat().markdown()

    def latex(self, label: str = "results") -> str:
        """Give floats that need the booktabs and graphicx packages. The first is `tab:<label>`."""
        return floats(self.layout, label)

    def write(self, out: str | Path) -> Path:
        """Write the form that the file's ending names, which is .tex, .md or .csv."""
        path = Path(out)
        if (ending := path.suffix.lower()) not in (".tex", ".md", ".csv"):
            raise UserError(f"Cannot write {path}: its name must end in .tex, .md or .csv.")
        for run in parts(self.results):
            path = destination(path, run)
        real = path.resolve()
        for folder in (folder for folder in real.parents if (folder / MANIFEST).is_file()):
            if real.relative_to(folder).parts[0] in (*OWN_FILES, robustness.FILE):
                raise UserError(f"Cannot write {path}: it belongs to a run. Choose another path.")
        if ending == ".csv":
            write_csv(self.sheet, path)
        else:
            text = self.latex(path.stem) if ending == ".tex" else self.markdown()
            write_bytes(text.encode(), path)
        return path

    def _flat(self) -> Table:
        """Give the table with one line of headings, as Markdown and HTML need it."""
        stubs, spans = self.layout.stubs, self.layout.spans
        header = [*stubs, *(f"{s.name} {heading}".strip() for s in spans for heading in s.headings)]
        rows = [row for block in self.layout.blocks for row in block]
        return Table(self.caption, header, rows, frozenset(range(len(stubs), len(header))))

    def __repr__(self) -> str:
        return self.markdown()

    def _repr_html_(self) -> str:
        return self._flat()._repr_html_()
