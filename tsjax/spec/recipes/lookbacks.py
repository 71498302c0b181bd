"""The look-backs of the models that read whole seasons, which grow with the training rows."""

import math
from collections.abc import Callable

_SMOOTHING = ("ets", "theta")
_LONGEST_SMOOTHED = 2048
_LONGEST_REGRESSED, _LONGEST_PERIOD = 1100, 2016
_LONGEST_POOLED = 672


def rule_of(is_pooled: bool) -> Callable[[str, int, int, tuple[int, ...]], int]:
    """The look-back as a function of model, training rows, horizon and periods."""
    return _pooled if is_pooled else _joint


def _joint(model: str, rows: int, horizon: int, periods: tuple[int, ...]) -> int:
    """Smoothing reads about ten seasons, and the ridge about three, within a third of the rows."""
    if model in _SMOOTHING:
        longest = max(periods)
        wanted = min(max(128, 10 * longest, 4 * horizon), _LONGEST_SMOOTHED)
        return min(max(wanted, 3 * longest), rows)
    cycle = max((p for p in periods if p <= min(rows // 2, _LONGEST_PERIOD)), default=1)
    wanted = max(3 * cycle, 6, math.ceil(min(rows / 20, 96) / cycle) * cycle)
    return cycle * max(1, int(min(wanted, 0.35 * rows, _LONGEST_REGRESSED)) // cycle)


def _pooled(model: str, rows: int, horizon: int, periods: tuple[int, ...]) -> int:
    """`rows` are those of a typical series. A shorter one's windows are filled up."""
    if model in _SMOOTHING:
        longest = max(periods)
        return min(max(128, 10 * longest, 4 * horizon), max(_LONGEST_POOLED, 4 * longest))
    cycle = max((p for p in periods if p <= min(rows // 2, _LONGEST_POOLED)), default=1)
    wanted = max(4 * cycle, 3 * horizon, 12) if model == "ridge" else max(cycle, 3 * horizon, 48)
    return cycle * max(1, int(min(wanted, 0.75 * rows, _LONGEST_POOLED)) // cycle)
