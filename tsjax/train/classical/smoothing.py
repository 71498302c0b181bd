"""Searches for the gains of exponential smoothing: a vmapped grid that closes in on its best."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from tsjax.layers.smoothing import (
    Form,
    States,
    first_states,
    forecaster,
    in_cycles,
    mean,
    padded,
    smooth,
)
from tsjax.models.smoothing import Smoothing
from tsjax.train.ridge import Fit

_CANDIDATES, _ROUNDS, _LEADS = 64, 3, 4
_CHANNELS_AT_ONCE = 8
_OLDEST_WEIGHT, _LEAST_SHARE = 0.4, 0.01
# The forms' weights follow a quarter of their log-likelihood, since their errors are not
# independent. A damped trend pays for its two further parameters.
_TEMPER, _DAMPED_PRICE = 0.25, 2.0
# Further than so many deviations from zero, float32 would lose the variation, and a product of
# level and season is as good as a sum.
_FARTHEST_ZERO = 1e3


def fit_smoothing(
    model: Smoothing,
    values: Float[np.ndarray, "channel time"],
    zero: np.ndarray,
    periods: tuple[int, ...],
) -> Fit:
    """`values` are standardised, with NaN for none, and `zero` is each channel's true zero."""
    channels, rows = values.shape
    positive = ~(values <= zero[:, None] + 1e-6).any(1) & (zero > -_FARTHEST_ZERO)
    leads = np.geomspace(1, max(1, min(model.horizon, rows // 4)), _LEADS).round().astype(np.int32)
    series, block = np.asarray(padded(jnp.asarray(values))), min(channels, _CHANNELS_AT_ONCE)
    known_zero = np.where(positive, zero, np.nan).astype(np.float32)

    @functools.cache
    def best(trend: str, multiplies: bool) -> tuple[np.ndarray, ...]:
        kind = {name: np.bool_(name == trend) for name in ("linear", "damped", "theta")}
        flags = (positive & multiplies).astype(np.float32)
        places = np.arange(channels + -channels % block).reshape(-1, block) % channels
        found = [_search(series[p], known_zero[p], flags[p], kind, leads, periods) for p in places]
        return tuple(np.concatenate(parts)[:channels] for parts in zip(*found, strict=True))

    trends, wanted = map(np.array, zip(*model.forms().values(), strict=True))
    found = (best(t, bool(w and positive.any())) for t, w in zip(trends, wanted, strict=True))
    packed, losses = map(np.array, zip(*found, strict=True))
    damped, multiplies = (trends == "damped")[:, None], wanted[:, None] & positive
    cost = _TEMPER * (losses * (~np.isnan(values)).sum(1) + _DAMPED_PRICE * damped)
    share = np.exp(cost.min(0) - cost)
    if not wanted.all():  # Where seasons cannot multiply, those forms repeat the additive ones.
        share[wanted[:, None] & ~positive] = 0
    share[share < _LEAST_SHARE * share.sum(0)] = 0
    share /= share.sum(0)
    params = np.dstack([share, np.where(multiplies, zero, 0), packed]).astype(np.float32)
    means = {"alpha": packed[..., 0], "multiplicative_share": multiplies, "damped_share": damped}
    chosen = {name: round(float((share * x).sum(0).mean()), 4) for name, x in means.items()}
    return Fit(dict(zip(model.forms(), params, strict=True)), chosen)


@functools.partial(jax.jit, static_argnames="periods")
def _search(
    values: Array,
    zero: Array,
    multiplies: Array,
    trend: dict[str, Array],
    leads: Array,
    periods: tuple[int, ...],
) -> tuple[Array, Array]:
    """Each channel's best `Form`, packed, and its loss. `zero` is NaN unless it is positive."""
    grid = jnp.asarray(_spread_out(_CANDIDATES, 4 + len(periods)))

    def best(x: Array, zero: Array, multiplies: Array) -> tuple[Array, Array]:
        weights = _weights(x, zero, periods)
        y = x - jnp.where(multiplies, zero, 0)
        first = first_states(y, periods, multiplies)

        def loss(point: Array) -> Array:
            return _loss(y, _form(point, trend, multiplies), first, leads, weights)

        def closer(points: Array, width: Array) -> tuple[Array, Array]:
            losses = jax.vmap(loss)(points)
            return jnp.clip(points[losses.argmin()] + width * (grid - 0.5), 0, 1), losses.min()

        points, losses = jax.lax.scan(closer, grid, 0.5 ** jnp.arange(1, _ROUNDS + 1))
        return _form(points[0], trend, multiplies).packed(), losses[-1]

    return jax.vmap(best)(values, zero, multiplies)


def _form(point: Array, trend: dict[str, Array], multiplies: Array) -> Form:
    """From a point of the unit cube, which spends most of its room on small gains."""
    alpha, adapts = 0.05 + 0.95 * point[0] ** 2, ~trend["theta"]
    return Form(
        alpha=alpha,
        beta=trend["damped"] * 0.3 * alpha * point[1] ** 3,
        gamma=adapts * (1 - alpha) * (0.05 + 0.95 * point[4:] ** 2),
        phi=jnp.where(trend["damped"], 0.99 - 0.19 * (1 - point[2]) ** 2, 1),
        rho=adapts * 0.95 * point[3],
        drift=jnp.where(trend["theta"], 0.5, trend["damped"] | trend["linear"]),
        multiplies=multiplies,
    )


def _loss(y: Array, form: Form, first: States, leads: Array, weights: Array) -> Array:
    """The mean over the leads of the logarithm of their weighted absolute errors.

    One step alone would favour gains that chase noise, which ruins a long forecast.
    """
    forecast, begun = forecaster(form, leads), jnp.argmax(~jnp.isnan(y))
    targets, weights = jnp.pad(jnp.nan_to_num(y), (0, 1)), jnp.pad(weights, (0, 1))

    def add(total: Array, states: States, row: Array) -> Array:
        at = jnp.minimum(row + leads - 1, len(y))
        return total + jnp.abs(targets[at] - forecast(states, row)) * (weights[at] * (row > begun))

    _, totals = smooth(y, form, first, add, jnp.zeros(len(leads)))
    return jnp.nan_to_num(jnp.log(totals + 1e-9).mean(), nan=100, posinf=100)


def _weights(x: Array, zero: Array, periods: tuple[int, ...]) -> Array:
    """Newer errors count for more, and those of positive data count relative to its level."""
    seen, rows = ~jnp.isnan(x), jnp.arange(len(x))
    begun = jnp.argmax(seen)
    age = (len(x) - 1 - rows) / jnp.maximum(len(x) - 1 - begun, 1)
    period = max((4, *periods))
    level = jnp.repeat(mean(in_cycles(x, period), 1), period)[-len(x) :] - zero
    return jnp.where(seen, (1 - (1 - _OLDEST_WEIGHT) * age) / jnp.nan_to_num(level, nan=1), 0)


def _spread_out(count: int, dimensions: int) -> np.ndarray:
    """Points that fill the unit cube evenly (Roberts' recurrence). The first is its centre."""
    root = 2.0
    for _ in range(50):
        root = (1 + root) ** (1 / (dimensions + 1))
    steps = root ** -np.arange(1.0, dimensions + 1)
    return ((0.5 + np.arange(count)[:, None] * steps) % 1).astype(np.float32)
