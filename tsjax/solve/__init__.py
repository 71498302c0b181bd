"""The fitters that need no gradient: the ridges, smoothing, and a user's solved model."""

from tsjax.solve.fit import Fit
from tsjax.solve.solvers import Problem, solve

__all__ = ["Fit", "Problem", "solve"]
