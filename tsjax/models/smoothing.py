"""Exponential smoothing and the Theta method, whose gains `tsjax.train.classical` finds."""

import functools
from typing import ClassVar, Literal

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array

from tsjax.layers import Context
from tsjax.layers.norm import Window
from tsjax.layers.smoothing import Form, first_states, forecaster, padded, smooth
from tsjax.models.naive import Solved


class Smoothing(Solved):
    """The weighted mean of a few forms. Each is run over the window, so its states are current."""

    season: Literal["auto", "additive", "multiplicative"] = "auto"

    pads: ClassVar[bool] = False
    reads_gaps: ClassVar[bool] = True
    compiles_itself: ClassVar[bool] = True

    @nn.nowrap
    def trends(self) -> tuple[str, ...]:
        raise NotImplementedError

    @nn.nowrap
    def forms(self) -> dict[str, tuple[str, bool]]:
        """By name: the trend of each, and whether its seasons multiply."""
        kinds = ("additive", "multiplicative") if self.season == "auto" else (self.season,)
        return {f"{t}_{kind}": (t, kind != "additive") for kind in kinds for t in self.trends()}

    def forecast(self, x: Window, context: Context) -> Window:
        periods = seasonal(self.period, context.extra_periods)
        # A row holds the form's share, the channel's true zero, and then the packed `Form`.
        shape = x.shape[1], 1 + len(Form._fields) + len(periods)
        forms = [self.param(name, nn.initializers.zeros, shape) for name in self.forms()]
        if self.is_initializing():
            return jnp.zeros((*x.shape[:2], self.horizon))
        x = padded(x)
        return functools.reduce(jnp.add, (_share(x, own, periods, self.horizon) for own in forms))


@functools.partial(jax.jit, static_argnames=("periods", "horizon"))
def _share(x: Window, rows: Array, periods: tuple[int, ...], horizon: int) -> Window:
    """One form's part of the forecast. All forms of both models share this program."""

    def one(y: Array, row: Array) -> Array:
        share, zero, form = row[0], row[1], Form.unpacked(row[2:])
        # Seasons cannot multiply a window that reaches zero, so there they add, at the same gains.
        form = form._replace(multiplies=form.multiplies * ~(y <= zero).any())
        states, _ = smooth(y - zero, form, first_states(y - zero, periods, form.multiplies))
        made = zero + forecaster(form, jnp.arange(1, horizon + 1))(states, len(y))
        return jnp.where(jnp.isnan(y).all() | (share == 0), 0, share * made)

    batch, channels, steps = x.shape
    made = jax.vmap(one)(x.reshape(-1, steps), jnp.tile(rows, (batch, 1)))
    return made.reshape(batch, channels, horizon)


class ETS(Smoothing):
    """Exponential smoothing with a trend and up to several seasons."""

    trend: Literal["auto", "damped", "linear", "none"] = "auto"

    @nn.nowrap
    def trends(self) -> tuple[str, ...]:
        return ("linear", "damped") if self.trend == "auto" else (self.trend,)


class Theta(Smoothing):
    """A smoothed level with half the slope of a straight line, under fixed seasons."""

    @nn.nowrap
    def trends(self) -> tuple[str, ...]:
        return ("theta",)


def seasonal(period: int, extra_periods: tuple[int, ...]) -> tuple[int, ...]:
    """The periods that are seasons, the shortest first."""
    return tuple(sorted({period, *extra_periods} - {1}))
