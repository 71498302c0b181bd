"""What is to be trained: settings, recipes, grids and trials."""

from tsjax.spec.trial import Trial

__all__ = ["Trial"]
