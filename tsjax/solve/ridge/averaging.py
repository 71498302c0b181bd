"""The mean of the ridges of several look-backs, as one ridge of the longest."""

from collections.abc import Mapping

import numpy as np

from tsjax.models.ridge import at_lookback
from tsjax.solve.fit import Fit


def averaged(fits: Mapping[int, Fit]) -> Fit:
    """The ridge that forecasts the mean of these, which are given by their look-backs.

    Their maps add up to one. Each keeps its own tables, since its own window's spread scales them.
    """
    if len(fits) == 1:
        return next(iter(fits.values()))
    longest = max(fits)
    kernel = np.zeros(fits[longest].params["kernel"].shape)
    tables: dict[str, np.ndarray] = {}
    chosen: dict[str, float] = {}
    for steps, fit in sorted(fits.items(), reverse=True):
        params, at = dict(fit.params), None if steps == longest else steps
        own = params.pop("kernel").astype(np.float64)
        # Taking the window's mean off its steps, and adding it to the forecast, is linear too.
        kernel[:, -steps:] += own - own.mean(1, keepdims=True) + 1 / steps
        tables |= {at_lookback(name, at): table / len(fits) for name, table in params.items()}
        chosen |= {at_lookback(name, at): value for name, value in fit.chosen.items()}
    return Fit({"kernel": (kernel / len(fits)).astype(np.float32), **tables}, chosen)
