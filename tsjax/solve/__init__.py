"""The fitters that need no gradient: the ridges, smoothing, and a user's solved model."""

from tsjax.solve.fit import Fit

__all__ = ["Fit"]
