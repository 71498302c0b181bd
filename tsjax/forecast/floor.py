"""The least value that a forecast or a bound may take."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tsjax.data.panel import Panel
from tsjax.data.scheme import Values
from tsjax.errors import UserError
from tsjax.forecast.ensemble import Ensemble

Floor = float | str | None
"""A number, "auto" or "none". None leaves it to the run's conventions."""
Bounds = dict[float, tuple[Values, Values]]
"""The lower and the upper bounds at each level."""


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


def floors(floor: Floor, ensemble: Ensemble, was_negative: Any) -> Any:
    """The floor of each output, in the shape of `was_negative`. JAX can trace this."""
    xp = was_negative.__array_namespace__()
    floor = ensemble.conventions.floor if floor is None else floor
    if floor == "auto":
        return xp.where(was_negative, -np.inf, 0.0)
    return xp.full(was_negative.shape, -np.inf if floor == "none" else floor)


def first_negatives(values: Values, panel: Panel) -> Values:
    """(series, column): how many rows lie before the first negative value, or infinity."""
    return np.minimum.reduceat(np.where(values < 0, panel.since[:, None], np.inf), panel.starts)


def negative_in_run(ensemble: Ensemble, rows: Any = np.inf) -> NDArray[np.bool_]:
    """Whether each output was negative in the run's first `rows`, where those bear on new data."""
    dataset, places = ensemble.dataset, ensemble.outputs.places
    if dataset.scheme.stands_alone:
        return np.zeros(len(places), bool)
    return first_negatives(dataset.screened.values[:, places], dataset.scheme.panel)[0] < rows


def held_above(
    lowest: Values, forecast: Values, reaches: dict[float, Values]
) -> tuple[Values, Bounds]:
    """The forecast and the bounds that reach so far to either side, with none below `lowest`."""
    held = np.maximum(forecast, lowest)
    bounds = {p: (np.maximum(held - reach, lowest), held + reach) for p, reach in reaches.items()}
    return held, bounds
