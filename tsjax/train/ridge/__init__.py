"""The second way to fit a trial: the ridge model, solved from sums over its windows."""

from tsjax.train.ridge.solver import Fit, Solver

__all__ = ["Fit", "Solver"]
