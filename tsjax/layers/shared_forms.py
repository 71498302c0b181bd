"""Smoothing for pooled series: a few shared forms, which each window mixes by their errors in it.

Windows have NaN for no value. They are scaled but not shifted, so zero is true.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from tsjax.layers import smoothing
from tsjax.layers.smoothing import Form, States

Windows = Any
"""(window, time), in NumPy or in JAX."""
Forms = Any
"""(form, packed)."""

FORMS_AT_ONCE = 4
"""So that the search and the forecasts of both models all share one program."""
_IDLE_SHARE = 1e-6


def mixed(windows: Windows, forms: Forms, horizon: int, periods: tuple[int, ...]) -> Array:
    """The (window, step) forecast."""
    return _mixed(windows, *each(windows, forms, horizon, periods))


def each(
    windows: Windows, forms: Forms, horizon: int, periods: tuple[int, ...]
) -> tuple[list[Float[Array, "window form"]], list[Float[Array, "window form step"]]]:
    """Each form's loss in each window and its forecast, in groups of `FORMS_AT_ONCE`."""
    begun = _begun(windows, periods)
    groups = (forms[at : at + FORMS_AT_ONCE] for at in range(0, len(forms), FORMS_AT_ONCE))
    made = [_smoothed(windows, begun, group, horizon) for group in groups]
    return [losses for losses, _ in made], [forecasts for _, forecasts in made]


@functools.partial(jax.jit, static_argnames="periods")
def _begun(windows: Windows, periods: tuple[int, ...]) -> tuple[Array, States]:
    """Each window's weights, and its first states with seasons that add and that multiply."""

    def one(y: Array) -> tuple[Array, States]:
        firsts = jax.vmap(lambda kind: smoothing.first_states(y, periods, kind))(jnp.arange(2.0))
        return smoothing.error_weights(y, jnp.where((y <= 0).any(), jnp.nan, 0), periods), firsts

    return jax.vmap(one)(windows)


@functools.partial(jax.jit, static_argnames="horizon")
def _smoothed(
    windows: Windows, begun: tuple[Array, States], forms: Forms, horizon: int
) -> tuple[Array, Array]:
    leads = jnp.asarray(smoothing.leads_for(horizon, windows.shape[1]))

    def one(y: Array, begun: tuple[Array, States], packed: Array) -> tuple[Array, Array]:
        form, (weights, firsts) = Form.unpacked(packed), begun
        form = form._replace(multiplies=form.multiplies * ~(y <= 0).any())
        first = jax.tree.map(lambda both: jnp.where(form.multiplies, both[1], both[0]), firsts)
        states, loss = smoothing.judged(y, form, first, leads, weights)
        return loss, smoothing.forecaster(form, jnp.arange(1, horizon + 1))(states, len(y))

    return jax.vmap(jax.vmap(one, (None, None, 0)), (0, 0, None))(windows, begun, forms)


@jax.jit
def _mixed(windows: Windows, losses: list[Array], forecasts: list[Array]) -> Array:
    rows, made = (~jnp.isnan(windows)).sum(1, keepdims=True), jnp.hstack(forecasts)
    cost = jnp.where(jnp.isfinite(made).all(2), jnp.hstack(losses), smoothing.FAILED)
    shares = jax.nn.softmax(-smoothing.TEMPER * rows * cost)[..., None]
    # Multiplicative seasons can overflow, and a share of zero would not remove that.
    return jnp.where((shares > _IDLE_SHARE) & jnp.isfinite(made), shares * made, 0).sum(1)
