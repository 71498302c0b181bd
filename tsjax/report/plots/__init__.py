"""Every plot of the report, as a function that returns a matplotlib figure.

Those that take a `source` take a run with one problem, or one of several as picked by
`tsjax.report.problem`. Those of one model also take a `trial`, by default the best on validation.
A model's name or class stands for its best trial.
"""

from tsjax.report.plots.canvas import NothingToDrawError
from tsjax.report.plots.errors import differences, error_by_step, learning_curves, robustness
from tsjax.report.plots.grid import error_by_horizon, heat_map, sensitivity
from tsjax.report.plots.learned import (
    attention,
    kernels,
    query_correlations,
    query_cycle,
    query_embedding,
)
from tsjax.report.plots.scan import period_scan
from tsjax.report.plots.search import search_progress, search_settings
from tsjax.report.plots.series import autocorrelation, forecasts

__all__ = [
    "NothingToDrawError",
    "attention",
    "autocorrelation",
    "differences",
    "error_by_horizon",
    "error_by_step",
    "forecasts",
    "heat_map",
    "kernels",
    "learning_curves",
    "period_scan",
    "query_correlations",
    "query_cycle",
    "query_embedding",
    "robustness",
    "search_progress",
    "search_settings",
    "sensitivity",
]
