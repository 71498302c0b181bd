"""Intervals around a forecast. Each way to find their widths is a subclass of `Intervals`."""

from tsjax.forecast.forecaster import Forecaster
from tsjax.forecast.intervals.fixed import Fixed
from tsjax.forecast.intervals.levels import Levels, level_text, parse_levels
from tsjax.forecast.intervals.method import Intervals
from tsjax.forecast.intervals.moving import Moving, Steady
from tsjax.forecast.intervals.pooled import Pooled

__all__ = ["Intervals", "Levels", "intervals_of", "level_text", "parse_levels"]

_METHODS: dict[tuple[str, str], type[Intervals]] = {
    ("joint", "steady"): Steady,
    ("joint", "moving"): Moving,
    ("joint", "fixed"): Fixed,
    ("pooled", "steady"): Pooled,
    ("pooled", "moving"): Pooled,
}


def intervals_of(forecaster: Forecaster, levels: list[float]) -> Intervals:
    """The method that suits the run's data and its conventions."""
    judged = forecaster.judged
    return _METHODS[judged.dataset.series.mode, judged.conventions.intervals](forecaster, levels)
