"""Solves the models that need the training rows alone, and no validation rows."""

from tsjax.solve.classical.fit import fit_classical
from tsjax.solve.classical.seasonal import fit_seasonal
from tsjax.solve.classical.smoothing import fit_smoothing

__all__ = ["fit_classical", "fit_seasonal", "fit_smoothing"]
