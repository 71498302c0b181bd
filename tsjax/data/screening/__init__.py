"""Finds the values that would have too much say: outliers, partial periods and restarts."""

from tsjax.data.screening.findings import Screening
from tsjax.data.screening.search import screen

__all__ = ["Screening", "screen"]
