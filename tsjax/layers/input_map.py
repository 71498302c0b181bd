"""The ridge's map with extra columns, which read the inputs that are known in advance."""

from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp

from tsjax.layers.context import Context
from tsjax.layers.drift import Regression, bent, stretch
from tsjax.layers.effect import gain
from tsjax.layers.norm import Window
from tsjax.layers.products import by_map

LINEAR = 1.5
"""Windows are nearly linear within so many mean deviations of their median."""
MOST_SINGLED = 4
"""Beside the sum of all effects, so many of the largest have columns of their own."""


def recent(lookback: int) -> int:
    """The rows whose median a window is centred on."""
    return (lookback + 1) // 2


class InputMap(nn.Module):
    """A linear map of the window, of the inputs' effects over it and the horizon, and of the phase.

    It works on `asinh((x - median) / scale)`, so that a spike does not rule the forecast. To
    follow drift, it also reads the effect that a regression within the window finds.
    """

    horizon: int
    period: int
    per_channel: bool

    @nn.compact
    def __call__(self, x: Window, context: Context) -> Window:
        assert context.known is not None
        (_, channels, lookback), (_, features, steps) = x.shape, context.known.shape
        maps, drivers = channels if self.per_channel else 1, 1 + min(features, MOST_SINGLED)

        def param(name: str, *shape: int) -> Any:
            return self.param(name, nn.initializers.zeros, shape)

        scale = jnp.maximum(param("scale", channels)[:, None], 1e-9)
        centre = jnp.median(x[..., -recent(lookback) :], -1, keepdims=True)
        spread = jnp.abs(x - centre)[..., -recent(lookback) :].mean(-1, keepdims=True)
        stretched = stretch(LINEAR * spread / scale) if context.follows_drift else 1.0
        scale *= stretched
        z = jnp.arcsinh((x - centre) / scale)
        y = by_map(z, param("kernel", maps, lookback, self.horizon))
        mix = param("mix", channels, drivers, 3 * features)
        effects = jnp.einsum("ckf,bft->bckt", mix, bent(context.known), precision="highest")
        effects = effects.reshape(len(x), channels, -1) * (gain(self, x, context) / stretched)
        if context.follows_drift:
            picks = param("picks", channels, drivers - 1, features)
            with jax.default_matmul_precision("highest"):
                known = jnp.einsum("ckf,bft->bckt", picks, context.known)
                lag = param("lag").astype(jnp.int32)
                window = Regression.of(z, known, param("adapts", channels, drivers - 1), lag)
            prior, penalty = param("slopes", 2, channels, 3 * (drivers - 1))
            effects = jnp.concatenate([effects, window.effect(prior, penalty + 1e-6)], -1)
        kernel = param("input_kernel", maps, drivers + context.follows_drift, steps, self.horizon)
        y += by_map(effects, kernel.reshape(maps, -1, self.horizon))
        for name, rows, period in context.cycles(self.period):
            y += param(name, rows, maps, self.horizon)[context.origin % period]
        # sinh would turn an input far outside its past range into an absurd forecast.
        low, high = param("bounds", 2, channels)[..., None]
        y = y.clip(
            jnp.minimum(low, z.min(-1, keepdims=True)), jnp.maximum(high, z.max(-1, keepdims=True))
        )
        return centre + scale * jnp.sinh(y)
