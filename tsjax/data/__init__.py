"""From files to panels of standardised, split series. Nothing here imports JAX.

The names are imported on first use, so that `tsjax.data.windows` can be had without pandas.
"""

from typing import TYPE_CHECKING

from tsjax import lazy

__all__ = [
    "BENCHMARKS",
    "Benchmark",
    "Clock",
    "Dataset",
    "ReadOptions",
    "Scaler",
    "Series",
    "Source",
    "Split",
    "Splits",
    "autocorrelation",
    "fill_forward",
    "find_periods",
    "load",
    "prepare",
]

if TYPE_CHECKING:
    from tsjax.data.benchmarks import BENCHMARKS, Benchmark
    from tsjax.data.clock import Clock
    from tsjax.data.dataset import Dataset
    from tsjax.data.past import fill_forward
    from tsjax.data.periods import autocorrelation, find_periods
    from tsjax.data.preparation import prepare
    from tsjax.data.read import ReadOptions
    from tsjax.data.scaler import Scaler
    from tsjax.data.series import Series
    from tsjax.data.sources import Source, load
    from tsjax.data.splits import Split, Splits
else:
    __getattr__ = lazy.attributes(
        __name__,
        {
            "tsjax.data.benchmarks": ["BENCHMARKS", "Benchmark"],
            "tsjax.data.clock": ["Clock"],
            "tsjax.data.dataset": ["Dataset"],
            "tsjax.data.preparation": ["prepare"],
            "tsjax.data.past": ["fill_forward"],
            "tsjax.data.periods": ["autocorrelation", "find_periods"],
            "tsjax.data.read": ["ReadOptions"],
            "tsjax.data.scaler": ["Scaler"],
            "tsjax.data.series": ["Series"],
            "tsjax.data.sources": ["Source", "load"],
            "tsjax.data.splits": ["Split", "Splits"],
        },
    )
