"""Tables, statistics, plots and the HTML page."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tsjax.report.comparison import compare, corrected
    from tsjax.report.merged import merge
    from tsjax.report.page import write_report
    from tsjax.report.problems import problem
    from tsjax.report.robustness import evaluate

__all__ = ["compare", "corrected", "evaluate", "merge", "problem", "write_report"]

# A sweep imports this package for its progress line, and must not wait for matplotlib or SciPy.
_HOMES = {
    "compare": "comparison",
    "corrected": "comparison",
    "evaluate": "robustness",
    "merge": "merged",
    "problem": "problems",
    "write_report": "page",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
