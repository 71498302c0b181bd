"""Rendering a run as a page, plots and tables. The names of `tsjax.analysis` are here too."""

from typing import TYPE_CHECKING

from tsjax import lazy

__all__ = ["compare", "corrected", "evaluate", "merge", "paper_table", "problem", "write_report"]

if TYPE_CHECKING:
    from tsjax.analysis import compare, corrected, evaluate, merge, problem
    from tsjax.report.page import write_report
    from tsjax.report.paper import paper_table
else:
    __getattr__ = lazy.attributes(
        __name__,
        {
            "tsjax.analysis": ["compare", "corrected", "evaluate", "merge", "problem"],
            "tsjax.report.page": ["write_report"],
            "tsjax.report.paper": ["paper_table"],
        },
    )
