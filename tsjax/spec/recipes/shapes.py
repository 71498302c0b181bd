"""What a recipe may know about the data, and the sizes that follow from it."""

import dataclasses
import math

from tsjax.data import Dataset
from tsjax.models import Model
from tsjax.spec.recipes.papers import GENERAL, of_model
from tsjax.spec.settings import Settings

POOLED: Settings = {"train.monitor": "mae", "model.instance_norm": True, "train.steps": 500}
"""On pooled series, which are scaled but not centred, and may have millions of windows."""
_SMOOTHING = ("ets", "theta")
_LONGEST_SMOOTHED = 2048
_LONGEST_REGRESSED, _LONGEST_PERIOD = 1100, 2016
_LONGEST_POOLED = 672


@dataclasses.dataclass(frozen=True)
class Shape:
    """The shape of joint channels. All of it comes from the training rows."""

    benchmark: str | None
    rows: int
    channels: int
    periods: tuple[int, ...]

    @property
    def cycle(self) -> int:
        """The shortest period, or 1."""
        return min(self.periods, default=1)

    def windows(self, lookback: int = 0, horizon: int = 1) -> int:
        """The number of training windows."""
        return self.rows - lookback - horizon + 1

    def lookback(self, model: str, horizon: int, periods: tuple[int, ...]) -> int:
        """A network's: whole cycles up to about 96 steps, in at most a third of the rows."""
        room = max(1, min(self.rows // 3, (self.rows - horizon) // 2, 720))
        cycles = min(math.ceil(96 / self.cycle), room // self.cycle)
        return cycles * self.cycle or min(96, room)

    def seasonal_lookback(self, model: str, horizon: int, periods: tuple[int, ...]) -> int:
        """Smoothing reads about ten seasons, and the ridge three within a third of the rows."""
        rows, longest = self.rows, max(periods)
        if model in _SMOOTHING:
            wanted = min(max(128, 10 * longest, 4 * horizon), _LONGEST_SMOOTHED)
            return min(max(wanted, 3 * longest), rows)
        cycle = max((p for p in periods if p <= min(rows // 2, _LONGEST_PERIOD)), default=1)
        wanted = max(3 * cycle, 6, math.ceil(min(rows / 20, 96) / cycle) * cycle)
        return cycle * max(1, int(min(wanted, 0.35 * rows, _LONGEST_REGRESSED)) // cycle)

    def sized(self, rules: type[Model], windows: int) -> Settings:
        """A batch that leaves an epoch about 30 steps, and a width that a short series can bear."""
        batch = min(windows / 30, 4096 / self.channels, 128)
        settings: Settings = {"train.batch_size": 2 ** int(math.log2(max(batch, 4)))}
        if windows < 5000:
            settings |= of_model(rules.short_series)
        if windows < 500:
            # An epoch is only a few steps, so the rate must last for more of them.
            settings |= {"train.epochs": 60, "train.patience": 10}
            settings |= {"train.hold": 20, "train.decay": 0.9}
        return settings

    def overrides(self, model: str, sized: Settings) -> Settings:
        """The settings that go before those of any recipe."""
        return {}


@dataclasses.dataclass(frozen=True)
class PooledShape(Shape):
    """Its `rows` are those of a typical series. A shorter one's windows are filled up."""

    all_windows: int

    def windows(self, lookback: int = 0, horizon: int = 1) -> int:
        return self.all_windows or super().windows(lookback, horizon)

    def lookback(self, model: str, horizon: int, periods: tuple[int, ...]) -> int:
        rows, longest = self.rows, max(periods)
        if model in _SMOOTHING:
            return min(max(128, 10 * longest, 4 * horizon), max(_LONGEST_POOLED, 4 * longest))
        cycle = max((p for p in periods if p <= min(rows // 2, _LONGEST_POOLED)), default=1)
        wanted = max(3 * horizon, *((4 * cycle, 12) if model == "ridge" else (cycle, 48)))
        return cycle * max(1, int(min(wanted, 0.75 * rows, _LONGEST_POOLED)) // cycle)

    seasonal_lookback = lookback

    def overrides(self, model: str, sized: Settings) -> Settings:
        batch = {name: sized[name] for name in sized.keys() & {"train.batch_size"}}
        return POOLED | {"loss": GENERAL.get(model, {}).get("loss", "mae")} | batch


def shape_of(dataset: Dataset, periods: tuple[int, ...] = ()) -> Shape:
    series = dataset.series
    sizes = series.benchmark, dataset.splits.train_end, len(series.channels), periods
    if dataset.pool:
        return PooledShape(*sizes, len(dataset.origins("train", 0, 1)))
    return Shape(*sizes)
