"""Fits the classical models, which need the training rows alone, however few they are."""

from tsjax.train.classical.fit import fit_classical
from tsjax.train.classical.ridge import fit_seasonal
from tsjax.train.classical.smoothing import fit_smoothing

__all__ = ["fit_classical", "fit_seasonal", "fit_smoothing"]
