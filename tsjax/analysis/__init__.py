"""What a run shows: rankings, comparisons, robustness and costs. Nothing here is drawn."""

from typing import TYPE_CHECKING

from tsjax import lazy

__all__ = ["compare", "corrected", "evaluate", "merge", "problem"]

if TYPE_CHECKING:
    from tsjax.analysis.comparison import compare, corrected
    from tsjax.analysis.merged import merge
    from tsjax.analysis.problems import problem
    from tsjax.analysis.robustness import evaluate
else:
    __getattr__ = lazy.attributes(
        __name__,
        {
            "tsjax.analysis.comparison": ["compare", "corrected"],
            "tsjax.analysis.merged": ["merge"],
            "tsjax.analysis.problems": ["problem"],
            "tsjax.analysis.robustness": ["evaluate"],
        },
    )
