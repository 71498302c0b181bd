"""Exponential smoothing and the Theta method, whose gains `tsjax.train.smoothing` searches for."""

from typing import Any, ClassVar, Literal

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array

from tsjax.layers import Context
from tsjax.layers.norm import Window
from tsjax.layers.smoothing import Form, first_states, forecaster, smooth
from tsjax.models.naive import Solved


class Smoothing(Solved):
    """The weighted mean of a few forms. Each is run over the window, so its states are current."""

    season: Literal["auto", "additive", "multiplicative"] = "auto"

    pads: ClassVar[bool] = False
    reads_gaps: ClassVar[bool] = True

    @nn.nowrap
    def trends(self) -> tuple[str, ...]:
        raise NotImplementedError

    @nn.nowrap
    def forms(self) -> list[tuple[str, bool]]:
        """The trend of each, and whether its seasons multiply."""
        kinds = {"auto": (False, True), "additive": (False,), "multiplicative": (True,)}
        return [(trend, kind) for kind in kinds[self.season] for trend in self.trends()]

    def forecast(self, x: Window, context: Context) -> Window:
        periods = seasonal(self.period, context.extra_periods)

        def param(name: str, *more: int) -> Any:
            return self.param(name, nn.initializers.zeros, (x.shape[1], len(self.forms()), *more))

        # An array without elements cannot be stored.
        gamma = param("gamma", max(len(periods), 1))[..., : len(periods)]
        forms = Form(**{name: gamma if name == "gamma" else param(name) for name in Form._fields})

        def one(y: Array, form: Form, zero: Array) -> Array:
            first = first_states(y - zero, periods, form.multiplies)
            states, _ = smooth(y - zero, form, first)
            made = zero + forecaster(form, jnp.arange(1, self.horizon + 1))(states, len(y))
            return jnp.where(jnp.isnan(y).all(), 0, made)

        each = jax.vmap(jax.vmap(jax.vmap(one, (None, 0, 0))), (0, None, None))
        return (each(x, forms, param("zero")) * param("share")[..., None]).sum(2)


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
