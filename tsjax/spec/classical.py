"""The look-backs of the models that read whole seasons, which grow with the training rows."""

import math

from tsjax.models import SOURCES
from tsjax.spec.settings import Settings

SMOOTHING = ("ets", "theta")
_LONGEST_SMOOTHED = 2048
_LONGEST_REGRESSED, _LONGEST_PERIOD = 1100, 2016
_LONGEST_POOLED = 672


def is_classical(model: str, settings: Settings) -> bool:
    """Whether it is fitted on the training rows alone, however few they are."""
    is_seasonal_ridge = model == "ridge" and settings.get("model.prior") == "season"
    return model not in SOURCES and (model in SMOOTHING or is_seasonal_ridge)


def classical_lookback(model: str, rows: int, horizon: int, periods: tuple[int, ...]) -> int:
    """For so many training rows."""
    if model in SMOOTHING:
        longest = max(periods)
        wanted = min(max(128, 10 * longest, 4 * horizon), _LONGEST_SMOOTHED)
        return min(max(wanted, 3 * longest), rows)
    cycle = max((p for p in periods if p <= min(rows // 2, _LONGEST_PERIOD)), default=1)
    wanted = max(3 * cycle, 6, math.ceil(min(rows / 20, 96) / cycle) * cycle)
    return cycle * max(1, int(min(wanted, 0.35 * rows, _LONGEST_REGRESSED)) // cycle)


def pooled_lookback(model: str, rows: int, horizon: int, periods: tuple[int, ...]) -> int:
    """For a typical series of so many training rows. A shorter one's windows are filled up."""
    if model in SMOOTHING:
        longest = max(periods)
        return min(max(128, 10 * longest, 4 * horizon), max(_LONGEST_POOLED, 4 * longest))
    cycle = max((p for p in periods if p <= min(rows // 2, _LONGEST_POOLED)), default=1)
    wanted = max(4 * cycle, 3 * horizon, 12) if model == "ridge" else max(cycle, 3 * horizon, 48)
    return cycle * max(1, int(min(wanted, 0.75 * rows, _LONGEST_POOLED)) // cycle)
