"""Settings for each model and data set. Only in this package do models' names count."""

from tsjax.spec.recipes.advice import (
    AVERAGED_EPOCHS,
    BEST,
    BEST_ELSEWHERE,
    BEST_MODEL,
    BEST_SCHEDULE,
    LONG_SERIES,
    beyond_plain,
    fitter_of,
    is_outdated,
    recipe,
    recipe_name,
    steadying_average,
)
from tsjax.spec.recipes.papers import DATA_SETS, GENERAL, LENDERS
from tsjax.spec.recipes.revisions import PAPER
from tsjax.spec.recipes.shapes import Shape

__all__ = [
    "AVERAGED_EPOCHS",
    "BEST",
    "BEST_ELSEWHERE",
    "BEST_MODEL",
    "BEST_SCHEDULE",
    "DATA_SETS",
    "GENERAL",
    "LENDERS",
    "LONG_SERIES",
    "PAPER",
    "Shape",
    "beyond_plain",
    "fitter_of",
    "is_outdated",
    "recipe",
    "recipe_name",
    "steadying_average",
]
