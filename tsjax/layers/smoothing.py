"""Exponential smoothing of one series, in which NaN is a row without a value.

With a level `l`, a trend `b` and the sum `S` of the seasons' states, the forecast is `l + b + S`
if the seasons are additive, and `(l + b)(1 + S)` if they are multiplicative.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

Values = Float[Array, " time"]
Seen = TypeVar("Seen")

_TINY = 1e-6
# A seasonal factor near zero would turn a small error into a large change of level.
_LEAST_FACTOR = 0.05
_FIRST_ROWS = 8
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
    rows = jnp.arange(len(y))
    seasons: list[Values] = []
    for period in periods:
        mean = jnp.where(_inside(y, period // 2), moving_average(y, period, 0.7 * period), jnp.nan)
        rest = jnp.where(multiplies, y / jnp.maximum(mean, _TINY) - 1, y - mean)
        is_nested = any(period % len(table) == 0 for table in seasons)
        seasons.append(_by_phase(rest - _season(seasons, rows), period, is_nested))
    season = _season(seasons, rows)
    plain = jnp.where(multiplies, y / jnp.maximum(1 + season, _LEAST_FACTOR), y - season)
    seen = ~jnp.isnan(y)
    time = jnp.where(seen, rows - jnp.argmax(seen), jnp.nan)
    early = time - _mean(time)
    slope = _mean(early * (plain - _mean(plain))) / jnp.maximum(_mean(early**2), _TINY)
    first = jnp.where(time < _FIRST_ROWS, plain - slope * (time + 1), jnp.nan)
    return States(_mean(first), slope, tuple(seasons), jnp.zeros_like(slope))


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


def moving_average(y: Values, period: int, least: float) -> Values:
    """Centred on each row, and NaN where it would hold fewer than `least` values."""
    centre = _mean(y)  # Sums of deviations lose fewer digits.
    terms = jnp.stack([jnp.nan_to_num(y - centre), ~jnp.isnan(y)])
    totals = jnp.cumsum(jnp.pad(terms, ((0, 0), (period // 2 + 1, period // 2))), axis=1)
    sums = totals[:, period:] - totals[:, :-period]
    total, count = sums if period % 2 else (sums[:, 1:] + sums[:, :-1]) / 2
    return jnp.where(count >= least, centre + total / jnp.maximum(count, 1), jnp.nan)


def _inside(y: Values, margin: int) -> Array:
    """The rows that are at least `margin` away from the first value and from the last."""
    rows, seen = jnp.arange(len(y)), ~jnp.isnan(y)
    return (rows >= jnp.argmax(seen) + margin) & (rows[::-1] >= jnp.argmax(seen[::-1]) + margin)


def _by_phase(rest: Values, period: int, is_nested: bool) -> Values:
    """The mean at each phase, less the share of it that noise would explain.

    A season is mostly smooth, so each harmonic is judged apart. What a week adds to a day is not.
    """
    cycles = jnp.pad(rest, (0, -len(rest) % period), constant_values=jnp.nan).reshape(-1, period)
    counts, means = (~jnp.isnan(cycles)).sum(0), _mean(cycles)
    spare = jnp.maximum(counts - 1, 0).sum()
    noise = jnp.nansum((cycles - means) ** 2) / jnp.maximum(spare, 1)
    harmonics = jnp.fft.rfft(means - means.mean())
    power = jnp.abs(harmonics) ** 2
    power = power[1:].mean() if is_nested else power
    explained = noise * (1 / jnp.maximum(counts, 1)).sum() / jnp.maximum(power, _TINY**2)
    # One cycle cannot tell a season from noise.
    kept = jnp.where(spare > 1, jnp.maximum(1 - explained, 0), 0.5 if is_nested else 1.0)
    return jnp.fft.irfft(kept * harmonics, period)


def _season(seasons: tuple[Values, ...] | list[Values], rows: Array) -> Array:
    return sum((table[rows % len(table)] for table in seasons), jnp.zeros(jnp.shape(rows)))


def _joined(level: Array, season: Array, form: Form) -> Array:
    return level + season * jnp.where(form.multiplies, jnp.maximum(level, 0), 1)


def _mean(values: Array) -> Array:
    """Of the values along the first axis, and 0 if there are none."""
    return jnp.nansum(values, 0) / jnp.maximum((~jnp.isnan(values)).sum(0), 1)
