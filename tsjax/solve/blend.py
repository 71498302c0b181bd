"""The ridge's share in a blend with a network."""

import math

TIE = 0.0025
"""Shares whose validation MSE is this near the lowest are tied."""


def best_share(none: float, half: float, whole: float) -> float:
    """From the validation MSE at the shares 0, 1/2 and 1, through which it is a parabola.

    One stretch of validation rows places the lowest point only roughly, so of the tied shares the
    most even one is taken.
    """
    slope, curvature = whole - none, 2 * (none - 2 * half + whole)
    if not curvature > 0:  # The two forecasts are the same.
        return 0.5

    def error(offset: float) -> float:
        return half + slope * offset + curvature * offset**2

    lowest = -slope / (2 * curvature)
    tied = (1 + TIE) * error(min(max(lowest, -0.5), 0.5))
    reach = math.sqrt(max(tied - error(lowest), 0) / curvature)
    return 0.5 + math.copysign(min(max(abs(lowest) - reach, 0), 0.5), lowest)
