"""Searches for the gains of exponential smoothing: a vmapped grid that closes in on its best."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from tsjax.layers.smoothing import (
    TEMPER,
    Form,
    error_weights,
    first_states,
    judged,
    leads_for,
    padded,
)
from tsjax.models.smoothing import Smoothing
from tsjax.solve.classical.rows import TrainingRows
from tsjax.solve.fit import Fit

# Each round tries so many gains, in a box half as wide around the best of the round before.
_CANDIDATES, _ROUNDS = 64, 3
_CHANNELS_AT_ONCE = 8
_LEAST_SHARE = 0.01
# A damped trend pays for its two further parameters.
_DAMPED_PRICE = 2.0
# Further than so many deviations from zero, float32 would lose the variation, and a product of
# level and season is as good as a sum.
_FARTHEST_ZERO = 1e3


def fit_own_forms(
    model: Smoothing, rows: TrainingRows, lookback: int, periods: tuple[int, ...]
) -> Fit:
    """Each joint channel's forms, from its last look-back of training rows."""
    return fit_smoothing(model, rows.past.values.T[:, -lookback:], rows.zero, periods)


def fit_smoothing(
    model: Smoothing,
    values: Float[np.ndarray, "channel time"],
    zero: np.ndarray,
    periods: tuple[int, ...],
) -> Fit:
    """`values` are standardised, with NaN for none, and `zero` is each channel's true zero."""
    channels, rows = values.shape
    positive = ~(values <= zero[:, None] + 1e-6).any(1) & (zero > -_FARTHEST_ZERO)
    leads = leads_for(model.horizon, rows)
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
    cost = TEMPER * (losses * (~np.isnan(values)).sum(1) + _DAMPED_PRICE * damped)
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
    grid = jnp.asarray(spread_out(_CANDIDATES, 4 + len(periods)))

    def best(x: Array, zero: Array, multiplies: Array) -> tuple[Array, Array]:
        weights = error_weights(x, zero, periods)
        y = x - jnp.where(multiplies, zero, 0)
        first = first_states(y, periods, multiplies)

        def loss(point: Array) -> Array:
            return judged(y, form_at(point, trend, multiplies), first, leads, weights)[1]

        def closer(points: Array, width: Array) -> tuple[Array, Array]:
            losses = jax.vmap(loss)(points)
            return jnp.clip(points[losses.argmin()] + width * (grid - 0.5), 0, 1), losses.min()

        points, losses = jax.lax.scan(closer, grid, 0.5 ** jnp.arange(1, _ROUNDS + 1))
        return form_at(points[0], trend, multiplies).packed(), losses[-1]

    return jax.vmap(best)(values, zero, multiplies)


def form_at(point: Array, trend: dict[str, Array], multiplies: Array) -> Form:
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


def spread_out(count: int, dimensions: int) -> np.ndarray:
    """Points that fill the unit cube evenly (Roberts' recurrence). The first is its centre."""
    root = 2.0
    for _ in range(50):
        root = (1 + root) ** (1 / (dimensions + 1))
    steps = root ** -np.arange(1.0, dimensions + 1)
    return ((0.5 + np.arange(count)[:, None] * steps) % 1).astype(np.float32)
