"""Exponential smoothing and the Theta method, whose gains `tsjax.solve.classical` finds."""

import functools
from collections.abc import Callable
from typing import Any, ClassVar, Literal

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from tsjax.layers import Context
from tsjax.layers.norm import Window
from tsjax.layers.shared_forms import mixed
from tsjax.layers.smoothing import Form, States, first_states, forecaster, padded, smooth
from tsjax.models.fitters import SMOOTHING, Fitter
from tsjax.models.solved import Solved

_RUNAWAY = 4.0


class Smoothing(Solved):
    """The weighted mean of a few forms. Each is run over the window, so its states are current."""

    season: Literal["auto", "additive", "multiplicative"] = "auto"

    fitter: ClassVar[Fitter] = SMOOTHING
    reads_gaps: ClassVar[bool] = True
    compiles_itself: ClassVar[bool] = True
    shared_forms: ClassVar[int] = 12
    """How many forms pooled series share."""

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
        if context.pooled:
            return self._pooled(x, periods)
        # A row holds the form's share, the channel's true zero, and then the packed `Form`.
        shape = x.shape[1], 1 + len(Form._fields) + len(periods)
        forms = {name: self.param(name, nn.initializers.zeros, shape) for name in self.forms()}
        total, x = jnp.zeros((*x.shape[:2], self.horizon)), padded(x)
        firsts: dict[bool, States] = {}
        for name, (_, multiplies) in self.forms().items():
            rows = forms[name]
            is_idle = not isinstance(rows, jax.core.Tracer) and not np.asarray(rows)[:, 0].any()
            if is_idle or self.is_initializing():
                continue
            if multiplies not in firsts:  # Most of the work, and the same for either trend.
                firsts[multiplies] = _firsts(x, rows, periods)
            total += _share(x, rows, firsts[multiplies], self.horizon)
        return total

    @nn.nowrap
    def _pooled(self, x: Window, periods: tuple[int, ...]) -> Window:
        shape = x.shape[1], self.shared_forms, len(Form._fields) - 1 + len(periods)
        forms = self.param("forms", nn.initializers.zeros, shape)
        if self.is_initializing():
            return jnp.zeros((*x.shape[:2], self.horizon))
        channels = [mixed(x[:, i], packed, self.horizon, periods) for i, packed in enumerate(forms)]
        return jnp.stack(channels, axis=1)


def _lanes(one: Callable[..., Any], x: Window, rows: Array, *more: Any) -> Any:
    """`one(y, share, zero, form, *more)` for each window of each channel, on one axis."""

    def lane(y: Array, row: Array, *more: Any) -> Any:
        share, zero, form = row[0], row[1], Form.unpacked(row[2:])
        # Seasons cannot multiply a window that reaches zero, so there they add, at the same gains.
        form = form._replace(multiplies=form.multiplies * ~(y <= zero).any())
        return one(y - zero, share, zero, form, *more)

    return jax.vmap(lane)(x.reshape(-1, x.shape[-1]), jnp.tile(rows, (len(x), 1)), *more)


# All forms of both models share these two programs.
@functools.partial(jax.jit, static_argnames="periods")
def _firsts(x: Window, rows: Array, periods: tuple[int, ...]) -> States:
    return _lanes(lambda y, share, zero, form: first_states(y, periods, form.multiplies), x, rows)


@functools.partial(jax.jit, static_argnames="horizon")
def _share(x: Window, rows: Array, firsts: States, horizon: int) -> Window:
    """One form's part of the forecast."""

    def one(y: Array, share: Array, zero: Array, form: Form, first: States) -> Array:
        states, _ = smooth(y, form, first)
        ahead = zero + forecaster(form, jnp.arange(1, horizon + 1))(states, len(y))
        # Seasons that multiply can run away on skewed values, and miss by more than any of them.
        has_failed = ~(jnp.abs(states.error) + jnp.abs(states.level) < _RUNAWAY * jnp.nanmax(y))
        ahead = jnp.where(has_failed & (form.multiplies > 0), zero + jnp.nanmean(y), ahead)
        return jnp.where(jnp.isnan(y).all() | (share == 0), 0, share * ahead)

    return _lanes(one, x, rows, firsts).reshape(*x.shape[:2], horizon)


class ETS(Smoothing):
    """Exponential smoothing with a trend and up to several seasons."""

    trend: Literal["auto", "damped", "linear", "none"] = "auto"

    @nn.nowrap
    def trends(self) -> tuple[str, ...]:
        return ("linear", "damped") if self.trend == "auto" else (self.trend,)


class Theta(Smoothing):
    """A smoothed level with half the slope of a straight line, under fixed seasons."""

    shared_forms: ClassVar[int] = 4

    @nn.nowrap
    def trends(self) -> tuple[str, ...]:
        return ("theta",)


def seasonal(period: int, extra_periods: tuple[int, ...]) -> tuple[int, ...]:
    """The periods that are seasons, the shortest first."""
    return tuple(sorted({period, *extra_periods} - {1}))
