"""The least value that a forecast or a bound may take."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tsjax.errors import UserError
from tsjax.forecast.ensemble import Ensemble
from tsjax.wording import listed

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
    floor = ensemble.conventions.floor if floor is None else floor
    return floors_of(floor, np.any([(rows < 0).any(axis=0) for rows in seen], axis=0))


def floors_of(floor: Floor, was_negative: Any, xp: Any = np) -> Any:
    """In the shape of `was_negative`, in NumPy or in JAX."""
    if floor in (None, "auto"):
        return xp.where(was_negative, -np.inf, 0.0)
    return xp.full(was_negative.shape, -np.inf if floor == "none" else floor)


def note_floor(floor: Floor, held: Sequence[str] | NDArray[Any], notes: list[str]) -> None:
    if floor in (None, "auto") and len(held):
        notes.append(
            f"Kept {listed(held)} at 0 or above, as in the data. --floor none allows less."
        )


def stored_outputs(ensemble: Ensemble) -> NDArray[np.float64]:
    return ensemble.dataset.series.values[:, ensemble.outputs.places]
