"""The least value that a forecast or a bound may take."""

import math

import numpy as np
from numpy.typing import NDArray

from tsjax.errors import UserError
from tsjax.forecast.ensemble import Ensemble

Floor = float | str | None
"""A number, "auto" or "none". None is "auto", but "none" in a run from before floors."""


def checked_floor(given: object) -> Floor:
    if given is None or str(given).lower() in ("auto", "none"):
        return None if given is None else str(given).lower()
    try:
        value = math.nan if isinstance(given, bool) else float(given)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        value = math.nan
    if not math.isfinite(value):
        raise UserError(f"--floor takes auto, none or a number, not {given!r}.")
    return value


def floors(floor: Floor, ensemble: Ensemble, *seen: NDArray[np.float64]) -> NDArray[np.float64]:
    """Each output's, in its units. `auto` gives 0 if no (time, output) of `seen` is negative."""
    floor = ("auto" if ensemble.is_current else "none") if floor is None else floor
    if floor == "auto":
        return np.where(np.any([(rows < 0).any(axis=0) for rows in seen], axis=0), -np.inf, 0.0)
    return np.full(len(ensemble.scored), -np.inf if floor == "none" else floor)


def stored_outputs(ensemble: Ensemble) -> NDArray[np.float64]:
    return ensemble.dataset.series.values[:, ensemble.outputs.places]
