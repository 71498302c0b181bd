"""Solves the ridge that shrinks towards the seasonal naive forecast.

It is solved from the windows themselves, since each has a weight of its own. Joint channels and
pooled series differ only in which windows those are.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np
from jaxtyping import Float
from numpy.lib.stride_tricks import sliding_window_view

from tsjax.data import fill_forward
from tsjax.data.examples import sample
from tsjax.data.pool import scales
from tsjax.models.ridge import Ridge
from tsjax.solve.arithmetic import solving
from tsjax.solve.classical.regression import channels_by_map, shrunk_map
from tsjax.solve.classical.rows import TrainingRows
from tsjax.solve.fit import Fit

# Beyond so many windows, a fixed sample is used.
_JOINT_WINDOWS, _JOINT_WINDOWS_A_MAP, _POOLED_WINDOWS = 20_000, 4_000, 60_000
# Further than so many deviations from zero, the logarithm is a straight line.
_FARTHEST_ZERO = 100.0
_TINY = 1e-9

Values = Float[np.ndarray, "channel time"]


class Design(NamedTuple):
    """The regression of one map."""

    channels: np.ndarray
    """Those that it forecasts."""
    at: Callable[[int], tuple[np.ndarray, np.ndarray, np.ndarray | None]]
    """For a look-back: the `x`, `y` and `ones` of `shrunk_map`."""
    unit: np.ndarray | float
    """The factor from the map's constant to each channel's."""


class Source(Protocol):
    """Where the windows come from. The three arrays have a value for each channel."""

    shorter: ClassVar[tuple[Fraction, ...]]
    """The shares of the look-back whose maps are averaged with that of the whole."""
    weighting: ClassVar[float]
    """What the model's `auto` stands for."""
    positive: np.ndarray
    """Whether the channel has a map of logarithms."""
    zero: np.ndarray
    least: np.ndarray
    """The logarithm is that of the distance from `zero`, or of `least` if that is larger."""

    def design(
        self, model: Ridge, channels: np.ndarray, logs: bool, lookback: int, season: int
    ) -> Design:
        """The regression of these channels' map of values, or of their logarithms."""


def fit_maps(model: Ridge, source: Source, lookback: int, periods: tuple[int, ...]) -> Fit:
    """The parameters of a `SeasonalRidge`. Each map is the mean over a few look-backs."""
    params = {"zero": source.zero, "least": source.least, "log_share": source.positive / 2}
    periods = tuple(period for period in periods if period <= lookback) or (1,)
    cycles, maps = lookback // periods[-1], channels_by_map(model, len(source.zero))
    lookbacks = sorted({lookback, *(math.ceil(cycles * s) * periods[-1] for s in source.shorter)})
    for prefix in ("", "log_"):
        kernels = params[f"{prefix}kernel"] = np.zeros((len(maps), lookback, model.horizon))
        biases = params[f"{prefix}bias"] = np.zeros((len(source.zero), model.horizon))
        for kernel, channels in zip(kernels, maps, strict=True):
            design = source.design(model, channels, bool(prefix), lookback, periods[0])
            for steps in lookbacks if len(design.channels) else ():
                x, y, ones = design.at(steps)
                with solving():
                    part, constant = shrunk_map(model, x, y, periods, source.weighting, ones)
                kernel[-steps:] += part / len(lookbacks)
                biases[design.channels] += design.unit * constant / len(lookbacks)
    chosen = {"log_share": round(float(params["log_share"].mean()), 4)}
    return Fit({name: array.astype(np.float32) for name, array in params.items()}, chosen)


def fit_seasonal(
    model: Ridge,
    values: Values,
    observed: np.ndarray | None,
    zero: np.ndarray,
    lookback: int,
    periods: tuple[int, ...],
) -> Fit:
    """`values` are standardised and filled, and `zero` is each channel's true zero."""
    return fit_maps(model, JointWindows(values, observed, zero), lookback, periods)


class JointWindows:
    """Each channel is divided by its change over a season, and each look-back has its windows."""

    shorter: ClassVar[tuple[Fraction, ...]] = (Fraction(1, 3), Fraction(2, 3))
    weighting: ClassVar[float] = 1.0

    def __init__(self, values: Values, observed: np.ndarray | None, zero: np.ndarray) -> None:
        self._values = values.astype(np.float64)
        self._seen = np.ones(values.shape, bool) if observed is None else observed
        least = self._values.min(1) - zero
        self.positive = (least > 1e-6) & (zero > -_FARTHEST_ZERO)
        self.zero = np.where(self.positive, zero, 0)
        self.least = np.where(self.positive, least / 2, 1)

    @classmethod
    def of(cls, rows: TrainingRows) -> Self:
        return cls(fill_forward(rows.past.values).T, ~np.isnan(rows.past.values.T), rows.zero)

    def design(
        self, model: Ridge, channels: np.ndarray, logs: bool, lookback: int, season: int
    ) -> Design:
        channels = channels[self.positive[channels]] if logs else channels
        values, seen = self._values[channels], self._seen[channels]
        if logs:
            above = values - self.zero[channels, None]
            values = np.log(np.maximum(above, self.least[channels, None]))
        changes = np.abs(values[:, season:] - values[:, :-season])
        unit = changes.sum(1, keepdims=True) / max(changes.shape[1], 1) + _TINY
        maps = len(channels_by_map(model, len(self.zero)))
        most = max(_JOINT_WINDOWS_A_MAP, _JOINT_WINDOWS // maps)

        def at(steps: int) -> tuple[np.ndarray, np.ndarray, None]:
            return *_sliding(values / unit, seen, steps, model.horizon, most), None

        return Design(channels, at, unit)


def _sliding(
    values: Values, seen: np.ndarray, steps: int, horizon: int, most: int
) -> tuple[np.ndarray, np.ndarray]:
    """A sample of the pairs of channel and origin. The newest have only some of their targets."""
    padding = (0, 0), (0, horizon)
    windows = sliding_window_view(np.pad(values, padding), steps + horizon, axis=1)
    counts = sliding_window_view(np.pad(seen, padding)[:, steps:], horizon, axis=1)
    channel, start = np.nonzero(counts.any(2))
    if len(start) > most:  # A fixed stride could miss some phases of a cycle.
        kept = np.random.RandomState(0).choice(len(start), most, replace=False)
        channel, start = channel[kept], start[kept]
    chosen = windows[channel, start]
    chosen -= chosen[:, [steps - 1]]
    return chosen[:, :steps], np.where(counts[channel, start], chosen[:, steps:], np.nan)


class PooledWindows:
    """The series are on their scales already. The map of logarithms learns from positive ones."""

    shorter: ClassVar[tuple[Fraction, ...]] = (Fraction(1, 2), Fraction(3, 4))
    weighting: ClassVar[float] = 0.0

    def __init__(self, rows: TrainingRows) -> None:
        values, spans, self._rows = rows.past.values, rows.spans, rows
        counts = (spans.sums(values <= _TINY) == 0)[spans.codes] & ~np.isnan(values)
        self._logs = np.log(np.where(counts, values, np.nan), dtype=np.float64)
        self.positive: Any = counts.any(0)
        self.least = np.where(self.positive, np.where(counts, values, np.inf).min(0) / 2, 1)
        self.zero = np.zeros_like(self.least)

    def design(
        self, model: Ridge, channels: np.ndarray, logs: bool, lookback: int, season: int
    ) -> Design:
        spans, parts = self._rows.spans, []
        for channel in channels:
            column: Any = (self._logs if logs else self._rows.past.values)[:, [channel]]
            rows = self._rows.having(column)
            at = sample(rows.origins(lookback), _POOLED_WINDOWS // len(channels))
            x, y = rows.past.windows(at, lookback)[0], rows.past.targets(at, model.horizon)
            unit = np.ones((len(at), 1))
            if logs:  # They get scales of their own, so that all series weigh alike.
                unit = scales(column, spans, rows.scheme.season)[1][spans.codes[at]]
            last = x[:, 0, -1:]
            parts.append(((x[:, 0] - last) / unit, (y[:, 0] - last) / unit, 1 / unit))
        x, y, ones = map(np.concatenate, zip(*parts, strict=True))
        return Design(channels, lambda steps: (x[:, -steps:], y, ones), 1.0)
