"""The cycles of a data set, found from its training rows."""

from tsjax.data.periods.search import autocorrelation, find_periods

__all__ = ["autocorrelation", "find_periods"]
