"""The tables for a paper: errors, ablations and costs, as LaTeX, Markdown or CSV."""

from tsjax.report.paper.build import paper_table
from tsjax.report.paper.forms import PaperTable

__all__ = ["PaperTable", "paper_table"]
