"""Searches for the gains of exponential smoothing: a vmapped grid that closes in on its best."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from tsjax.layers.smoothing import Form, States, first_states, forecaster, moving_average, smooth
from tsjax.models.smoothing import Smoothing
from tsjax.train.ridge import Fit

_CANDIDATES, _ROUNDS, _LEADS = 64, 3, 4
_CHANNELS_AT_ONCE = 8
_OLDEST_WEIGHT = 0.4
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
    trends, wanted = zip(*model.forms(), strict=True)
    positive = ~(values <= zero[:, None] + 1e-6).any(1) & (zero > -_FARTHEST_ZERO)
    multiplies = positive[:, None] & np.array(wanted)
    leads = np.geomspace(1, max(1, min(model.horizon, rows // 4)), _LEADS).round().astype(np.int32)
    # Lengths are rounded up, so that series share their compiled program.
    block = min(channels, _CHANNELS_AT_ONCE)
    padding = (0, -channels % block), (2 ** max(5, math.ceil(math.log2(rows))) - rows, 0)
    inputs = (
        np.pad(values.astype(np.float32), padding, constant_values=np.nan),
        np.pad(np.where(positive, zero, np.nan).astype(np.float32), padding[0]),
        np.pad(multiplies.astype(np.float32), (padding[0], (0, 0))),
    )
    found = [
        _search(*(each[start : start + block] for each in inputs), leads, trends, periods)
        for start in range(0, channels, block)
    ]
    forms, losses = jax.tree.map(lambda *parts: np.concatenate(parts)[:channels], *found)
    damped = np.array(trends) == "damped"
    cost = _TEMPER * (losses * (~np.isnan(values)).sum(1, keepdims=True) + _DAMPED_PRICE * damped)
    share = np.exp(cost.min(1, keepdims=True) - cost)
    share /= share.sum(1, keepdims=True)
    params = forms._asdict() | {"share": share, "zero": np.where(multiplies, zero[:, None], 0)}
    params["gamma"] = np.pad(forms.gamma, ((0, 0), (0, 0), (0, not periods)))
    means = {"alpha": forms.alpha, "multiplicative_share": multiplies, "damped_share": damped}
    chosen = {name: round(float((share * x).sum(1).mean()), 4) for name, x in means.items()}
    return Fit({name: array.astype(np.float32) for name, array in params.items()}, chosen)


@functools.partial(jax.jit, static_argnames=("trends", "periods"))
def _search(
    values: Array,
    zero: Array,
    multiplies: Array,
    leads: Array,
    trends: tuple[str, ...],
    periods: tuple[int, ...],
) -> tuple[Form, Array]:
    """For each channel and form, the best gains and their loss. `zero` is NaN unless positive."""
    kinds = {kind: np.array(trends) == kind for kind in ("linear", "damped", "theta")}
    grid = jnp.asarray(_spread_out(_CANDIDATES, 4 + len(periods)))

    def best(
        x: Array, zero: Array, multiplies: Array, trend: dict[str, Array]
    ) -> tuple[Form, Array]:
        weights = _weights(x, zero, periods)
        y = x - jnp.where(multiplies, zero, 0)
        first = first_states(y, periods, multiplies)

        def closer(points: Array, width: Array) -> tuple[Array, Array]:
            forms = jax.vmap(lambda point: _form(point, trend, multiplies))(points)
            losses = jax.vmap(lambda form: _loss(y, form, first, leads, weights))(forms)
            leader = points[losses.argmin()]
            return jnp.clip(leader + width * (grid - 0.5), 0, 1), losses.min()

        points, losses = jax.lax.scan(closer, grid, 0.5 ** jnp.arange(1, _ROUNDS + 1))
        return _form(points[0], trend, multiplies), losses[-1]

    by_form = jax.vmap(best, (None, None, 0, 0))
    return jax.vmap(by_form, (0, 0, 0, None))(values, zero, multiplies, kinds)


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
    level = moving_average(x, max((4, *periods)), least=1) - zero
    return jnp.where(seen, (1 - (1 - _OLDEST_WEIGHT) * age) / jnp.nan_to_num(level, nan=1), 0)


def _spread_out(count: int, dimensions: int) -> np.ndarray:
    """Points that fill the unit cube evenly (Roberts' recurrence). The first is its centre."""
    root = 2.0
    for _ in range(50):
        root = (1 + root) ** (1 / (dimensions + 1))
    steps = root ** -np.arange(1.0, dimensions + 1)
    return ((0.5 + np.arange(count)[:, None] * steps) % 1).astype(np.float32)
