"""Further scores of a finished trial, beside its MSE and MAE."""

import dataclasses
import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import psutil
from jaxtyping import Float

from tsjax.errors import UserError
from tsjax.losses import BUILT_IN as LOSSES
from tsjax.wording import cause

Windows = Float[np.ndarray, "window channel step"]
_EXAMPLE = "def metric(forecast, target)"


@dataclasses.dataclass(frozen=True)
class Metric:
    """A function of forecast and target. It gives an error for each target, or one number."""

    name: str
    function: Callable[[Any, Any], Any]
    code: str = ""
    """A digest of the function, if it is a user's."""
    of_mean: Callable[[float], float] = float
    """What turns the mean of the errors into the score."""

    def is_by_target(self, windows: tuple[int, ...]) -> bool:
        """Which of the two it gives for arrays of this shape. Anything else is a `UserError`."""
        forecast, target = np.random.default_rng(0).uniform(1, 2, (2, *windows)).astype(np.float32)
        try:
            result = np.asarray(self.function(forecast, target), float)
        except Exception as error:
            raise UserError(
                f"The metric {self.name!r} failed with {cause(error)}. It is called like "
                f"`{_EXAMPLE}`, on two arrays of (window, channel, step), and returns one array or "
                "number."
            ) from error
        if result.shape not in ((), windows):
            raise UserError(
                f"The metric {self.name!r} gave an array of the shape {result.shape} for one of "
                f"{windows}. Return an error for each target, or one number."
            )
        return result.shape == windows

    def score(self, batches: Iterable[tuple[Windows, Windows]], shape: tuple[int, ...]) -> float:
        """The score of a split's forecasts and targets, which all together have this `shape`.

        A missing target is NaN. Errors are averaged a batch at a time, where there is a target,
        whereas a function that gives one number gets the whole split.
        """
        if not self.is_by_target((2, *shape[1:])):
            if 16 * math.prod(shape) > psutil.virtual_memory().available / 2:
                raise MemoryError("a whole split is too large, so give an error for each target")
            forecast, target = map(np.concatenate, zip(*batches, strict=True))
            return float(self.function(forecast, target))
        total = count = 0.0
        for forecast, target in batches:
            seen = ~np.isnan(target)
            # A function that mixes the steps must see no error at a missing one.
            errors = np.asarray(self.function(forecast, np.where(seen, target, forecast)), float)
            total, count = total + errors[seen].sum(), count + seen.sum()
        return self.of_mean(total / count) if count else np.nan


BUILT_IN = {
    "rmse": Metric("rmse", LOSSES["mse"], of_mean=lambda mean: float(np.sqrt(mean))),
    **{name: Metric(name, loss) for name, loss in LOSSES.items() if name not in ("mse", "mae")},
}
