"""Solves the ridge with a cycle from sums over its windows, which many trials can share."""

from tsjax.solve.fit import Fit
from tsjax.solve.ridge.averaging import averaged
from tsjax.solve.ridge.solver import Solver

__all__ = ["Fit", "Solver", "averaged"]
