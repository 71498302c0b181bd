"""The solved model's share in a blend with a network."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

TIE = 0.0025
"""Shares whose validation MSE is this near the lowest are tied."""


def best_share(none: Any, half: Any, whole: Any) -> Any:
    """The share to take, from the validation MSE at the shares 0, 1/2 and 1.

    The MSE is a parabola in the share. One stretch of validation rows places its lowest point only
    roughly, so of the tied shares the most even one is taken. JAX can trace this.
    """
    xp = jnp if isinstance(half, jax.Array) else np
    slope, curvature = whole - none, 2 * (none - 2 * half + whole)
    differ = curvature > 0  # Or else the two forecasts are the same.
    curvature = xp.where(differ, curvature, 1)

    def error(offset: Any) -> Any:
        return half + slope * offset + curvature * offset**2

    lowest = -slope / (2 * curvature)
    tied = (1 + TIE) * error(xp.clip(lowest, -0.5, 0.5))
    reach = xp.sqrt(xp.maximum(tied - error(lowest), 0) / curvature)
    return 0.5 + xp.where(differ, xp.copysign(xp.clip(abs(lowest) - reach, 0, 0.5), lowest), 0)
