"""The ways in which a model gets its weights. Each model declares one as its `fitter`."""

import dataclasses
from typing import Literal


@dataclasses.dataclass(frozen=True)
class Fitter:
    """What the rest of tsjax must know of a way to fit. `tsjax.solve` has the solvers."""

    name: str
    kind: Literal["trained", "solved", "untrained"]
    needs_windows: bool = True
    """Whether it needs whole training windows. If not, a look-back of training rows will do."""
    by_channel: bool = False
    """Whether its models forecast each channel from its own past, and so take no covariates."""

    @property
    def is_classical(self) -> bool:
        """Whether it solves from the training rows alone, however few they are."""
        return self.kind == "solved" and not self.needs_windows


GRADIENT = Fitter("gradient", "trained")
NOTHING = Fitter("nothing", "untrained", needs_windows=False)
"""The model keeps its initial weights, if it has any."""
CYCLE_RIDGE = Fitter("cycle_ridge", "solved", by_channel=True)
SEASONAL_RIDGE = Fitter("seasonal_ridge", "solved", needs_windows=False, by_channel=True)
SMOOTHING = Fitter("smoothing", "solved", needs_windows=False, by_channel=True)
SOLVE_METHOD = Fitter("solve_method", "solved")
"""The model's own method `solve` finds its weights."""

FITTERS = {
    fitter.name: fitter
    for fitter in (GRADIENT, NOTHING, CYCLE_RIDGE, SEASONAL_RIDGE, SMOOTHING, SOLVE_METHOD)
}
