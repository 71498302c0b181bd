"""From files to standardised, split series. Nothing here imports JAX."""

from typing import TYPE_CHECKING

from tsjax import lazy
from tsjax.data.benchmarks import BENCHMARKS, Benchmark
from tsjax.data.clock import Clock
from tsjax.data.dataset import Dataset, prepare
from tsjax.data.past import fill_forward
from tsjax.data.periods import autocorrelation, find_periods
from tsjax.data.read import ReadOptions
from tsjax.data.scaler import Scaler
from tsjax.data.series import Series
from tsjax.data.sources import Source, load
from tsjax.data.splits import Split, Splits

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

if not TYPE_CHECKING:
    __getattr__ = lazy.attributes(__name__, {})
