"""Exponential smoothing of one series, in which NaN is a row without a value.

With a level `l`, a trend `b` and the sum `S` of the seasons' states, the forecast is `l + b + S`
if the seasons are additive, and `(l + b)(1 + S)` if they are multiplicative.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

Values = Float[Array, " time"]
Seen = TypeVar("Seen")

TEMPER = 0.25
"""Forms are weighed by this share of their log-likelihood, as errors are not independent."""
FAILED = 100.0
"""The loss of a form that overflows."""
_LEADS, _OLDEST_WEIGHT = 4, 0.4
_TINY = 1e-6
# A seasonal factor near zero would turn a small error into a large change of level.
_LEAST_FACTOR = 0.05
_FIRST_ROWS, _WHOLE = 8, 0.7
_FEW_CHANNELS, _LENGTHS = 4, (128, 512, 2048)


class Form(NamedTuple):
    """One way to smooth. The gains are shares of each one-step error."""

    alpha: Array
    """The level's gain."""
    beta: Array
    """The trend's gain."""
    phi: Array
    """The share of the trend that lasts to the next step."""
    rho: Array
    """The share of an error that is expected again at the next step."""
    drift: Array
    """The first trend, as a share of the slope of a line through the window."""
    multiplies: Array
    """1 for multiplicative seasons, which need positive values, and 0 for additive ones."""
    gamma: Float[Array, " season"]
    """Each season's gain."""

    def packed(self) -> Array:
        return jnp.hstack(self)

    @classmethod
    def unpacked(cls, packed: Array) -> "Form":
        scalars = len(cls._fields) - 1
        return cls._make([*packed[:scalars], packed[scalars:]])


class States(NamedTuple):
    level: Array
    trend: Array
    seasons: tuple[Values, ...]
    """Row `t` of the window has the place `t` modulo the period."""
    error: Array


def padded(values: Float[Array, "*batch channel time"]) -> Float[Array, "*batch channel longer"]:
    """With empty rows in front, so that series of a few channels share their compiled programs."""
    *_, channels, rows = values.shape
    if channels > _FEW_CHANNELS:
        return values
    length = next(n for n in (*_LENGTHS, rows) if n >= rows)
    widths = [(0, 0)] * (values.ndim - 1) + [(length - rows, 0)]
    return jnp.pad(values, widths, constant_values=jnp.nan)


def first_states(y: Values, periods: tuple[int, ...], multiplies: Array) -> States:
    """From a classical decomposition of the window. The trend is the whole slope."""
    rows, seen = jnp.arange(len(y)), ~jnp.isnan(y)
    begun = jnp.argmax(seen)
    seasons: list[Values] = []
    for period in periods:
        cycles, times = in_cycles(y, period), in_cycles(rows, period, -1)
        trend = _trend(cycles, times[:, 0] >= begun)
        ratio = cycles / jnp.where(trend > _TINY, trend, jnp.nan)  # XLA's maximum may drop a NaN.
        rest = jnp.where(multiplies, ratio - 1, cycles - trend)
        is_nested = any(period % len(table) == 0 for table in seasons)
        by_phase = _by_phase(rest - _season(seasons, times), is_nested)
        seasons.append(jnp.roll(by_phase, len(y) % period))
    season = _season(seasons, rows)
    plain = jnp.where(multiplies, y / jnp.maximum(1 + season, _LEAST_FACTOR), y - season)
    count = jnp.maximum(seen.sum(), 1)
    early = jnp.where(seen, rows - (rows * seen).sum() / count, 0)
    slope = jnp.where(seen, early * (plain - plain[begun]), 0).sum() / jnp.maximum(early @ early, 1)
    first = jnp.arange(_FIRST_ROWS)
    start = plain.at[begun + first].get(mode="fill", fill_value=jnp.nan) - slope * (first + 1)
    return States(mean(start), slope, tuple(seasons), jnp.zeros_like(slope))


def smooth(
    y: Values,
    form: Form,
    first: States,
    watch: Callable[[Seen, States, Array], Seen] = lambda seen, states, row: seen,
    seen: Seen = None,  # type: ignore[assignment]
) -> tuple[States, Seen]:
    """The states after the last row. `watch` is shown those before each row, and keeps `seen`."""

    def step(carry: tuple[States, Seen], at: tuple[Array, ...]) -> tuple[tuple[States, Seen], None]:
        (states, seen), (row, value) = carry, at
        trend = jnp.where(row >= begun, form.phi, 1) * states.trend
        level, season = states.level + (row >= begun) * trend, _season(states.seasons, row)
        level = jnp.where(form.multiplies, jnp.maximum(level, 0), level)
        error = jnp.where(jnp.isnan(value), 0, value - _joined(level, season, form))
        in_level = error / jnp.maximum(1 + form.multiplies * season, _LEAST_FACTOR)
        size = jnp.maximum(jnp.maximum(level, level + in_level), _TINY)
        in_season = jnp.where(form.multiplies, error / size, error)
        seasons = tuple(
            table.at[row % len(table)].set(table[row % len(table)] + gain * in_season)
            for table, gain in zip(states.seasons, form.gamma, strict=True)
        )
        after = States(level + form.alpha * in_level, trend + form.beta * in_level, seasons, error)
        return (after, watch(seen, after, row + 1)), None

    begun = jnp.argmax(~jnp.isnan(y))
    start = first._replace(trend=form.drift * first.trend)
    return jax.lax.scan(step, (start, seen), (jnp.arange(len(y)), y))[0]


def forecaster(form: Form, steps: Int[Array, " step"]) -> Callable[[States, Array | int], Values]:
    """From the states before a row to the forecast of these steps. Step 1 is that row."""
    lasting = form.phi * (1 - form.phi**steps) / jnp.maximum(1 - form.phi, _TINY)
    lasting, repeated = jnp.where(form.phi < 1, lasting, steps), form.rho**steps

    def forecast(states: States, row: Array | int) -> Values:
        season = _season(states.seasons, row + steps - 1)
        return (
            _joined(states.level + lasting * states.trend, season, form) + repeated * states.error
        )

    return forecast


def leads_for(horizon: int, rows: int) -> np.ndarray:
    """The steps ahead at which a form is `judged`."""
    return np.geomspace(1, max(1, min(horizon, rows // 4)), _LEADS).round().astype(np.int32)


def judged(
    y: Array, form: Form, first: States, leads: Array, weights: Array
) -> tuple[States, Array]:
    """The last states, and the mean over the leads of the logarithm of their weighted errors.

    One step alone would favour gains that chase noise, which ruins a long forecast.
    """
    forecast, begun = forecaster(form, leads), jnp.argmax(~jnp.isnan(y))
    targets, weights = jnp.pad(jnp.nan_to_num(y), (0, 1)), jnp.pad(weights, (0, 1))

    def add(total: Array, states: States, row: Array) -> Array:
        at = jnp.minimum(row + leads - 1, len(y))
        return total + jnp.abs(targets[at] - forecast(states, row)) * (weights[at] * (row > begun))

    states, totals = smooth(y, form, first, add, jnp.zeros(len(leads)))
    return states, jnp.nan_to_num(jnp.log(totals + 1e-9).mean(), nan=FAILED, posinf=FAILED)


def error_weights(x: Array, zero: Array, periods: tuple[int, ...]) -> Array:
    """Newer errors count for more, and those of positive data count relative to its level."""
    seen, rows = ~jnp.isnan(x), jnp.arange(len(x))
    begun = jnp.argmax(seen)
    age = (len(x) - 1 - rows) / jnp.maximum(len(x) - 1 - begun, 1)
    period = max((4, *periods))
    level = jnp.repeat(mean(in_cycles(x, period), 1), period)[-len(x) :] - zero
    return jnp.where(seen, (1 - (1 - _OLDEST_WEIGHT) * age) / jnp.nan_to_num(level, nan=1), 0)


def in_cycles(y: Array, period: int, fill: float = jnp.nan) -> Float[Array, "cycle phase"]:
    """The last cycle ends with the last row, and the first is filled up."""
    return jnp.pad(y, (-len(y) % period, 0), constant_values=fill).reshape(-1, period)


def _trend(cycles: Float[Array, "cycle phase"], begun: Array) -> Float[Array, "cycle phase"]:
    """A line through each cycle's mean, sloped by its neighbours. NaN for a cycle with holes.

    A moving average would be a little smoother, and cost five times as much.
    """
    period = cycles.shape[1]
    is_whole = begun & ((~jnp.isnan(cycles)).sum(1) >= _WHOLE * period)
    means = jnp.where(is_whole, mean(cycles, 1), jnp.nan)
    steps = jnp.diff(jnp.pad(means, 1, constant_values=jnp.nan))
    slopes = mean(jnp.stack([steps[:-1], steps[1:]]))
    return means[:, None] + slopes[:, None] * ((jnp.arange(period) + 0.5) / period - 0.5)


def _by_phase(cycles: Float[Array, "cycle phase"], is_nested: bool) -> Values:
    """The mean at each phase, less the share of it that noise would explain.

    A season is mostly smooth, so each harmonic is judged apart. What a week adds to a day is not.
    """
    counts, means = (~jnp.isnan(cycles)).sum(0), mean(cycles)
    spare = jnp.maximum(counts - 1, 0).sum()
    noise = jnp.nansum((cycles - means) ** 2) / jnp.maximum(spare, 1)
    harmonics = jnp.fft.rfft(means - means.mean())
    power = jnp.abs(harmonics) ** 2
    power = power[1:].mean() if is_nested else power
    explained = noise * (1 / jnp.maximum(counts, 1)).sum() / jnp.maximum(power, _TINY**2)
    # One cycle cannot tell a season from noise.
    kept = jnp.where(spare > 1, jnp.maximum(1 - explained, 0), 0.5 if is_nested else 1.0)
    return jnp.fft.irfft(kept * harmonics, len(means))


def _season(seasons: tuple[Values, ...] | list[Values], rows: Array) -> Array:
    return sum((table[rows % len(table)] for table in seasons), jnp.zeros(jnp.shape(rows)))


def _joined(level: Array, season: Array, form: Form) -> Array:
    return level + season * jnp.where(form.multiplies, jnp.maximum(level, 0), 1)


def mean(values: Array, axis: int = 0) -> Array:
    """Of the values that are not NaN, and 0 if there are none."""
    return jnp.nansum(values, axis) / jnp.maximum((~jnp.isnan(values)).sum(axis), 1)
