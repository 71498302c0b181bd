"""TVDN: Client's forecast, corrected by convolutions along time that are trained second."""

from typing import Any, ClassVar, Literal

import flax.linen as nn
import jax.numpy as jnp

from tsjax.layers import Context, Dense, equals, gelu, switch
from tsjax.layers.convolution import Convolution, Filter
from tsjax.layers.norm import Window
from tsjax.layers.products import rearranged
from tsjax.models.base import Phase
from tsjax.models.client import Client


class TemporalEncoder(nn.Module):
    """Equations 4-7: the correction to the first forecast."""

    blocks: int
    kernel: int
    activation: Literal["gelu", "none"]

    @nn.compact
    def __call__(self, x: Window, first: Window, context: Context) -> Window:
        _, channels, horizon = first.shape
        activate = gelu if self.activation == "gelu" else lambda y: y
        x, first = x.swapaxes(0, 1), first.swapaxes(0, 1)
        history = x + activate(Convolution(channels, self.kernel, name="history")(x))
        y = first + Dense(horizon, name="history_head")(history)
        for index in range(self.blocks):
            # A kernel at the trial's last step must meet zeros, not the pack's padding.
            y = jnp.where(jnp.arange(horizon) < context.horizon, y, 0)
            local = activate(Convolution(channels, self.kernel, name=f"local_{index}")(y))
            y = Convolution(channels, name=f"halve_{index}")(jnp.concatenate([y, local]))
        # Starting at zero, the second phase begins exactly where the first one ended.
        return Convolution(channels, zero_init=True, name="projection")(y).swapaxes(0, 1)


class SharedTemporalEncoder(nn.Module):
    """The same equations on each channel alone. The projection goes along time, through `width`."""

    blocks: int
    kernel: int
    activation: Literal["gelu", "none"]
    width: int

    @nn.compact
    def __call__(self, x: Window, first: Window, context: Context) -> Window:
        _, channels, horizon = first.shape
        activate = gelu if self.activation == "gelu" else lambda y: y
        # Left to itself, XLA would redo both transpositions for each tap of each kernel.
        x, first = (rearranged(y.reshape(-1, y.shape[-1]), "st", "ts") for y in (x, first))
        history = x + activate(Filter(self.kernel, name="history")(x))
        y = first + Dense(horizon, axis=0, name="history_head")(history)
        own = jnp.arange(horizon)[:, None] < context.horizon
        for index in range(self.blocks):
            y = jnp.where(own, y, 0)
            local = activate(Filter(self.kernel, name=f"local_{index}")(y))
            y = Filter(name=f"halve_{index}")(y, local)
        y = activate(Dense(self.width, axis=0, name="narrow")(jnp.where(own, y, 0)))
        zeros = nn.initializers.zeros
        y = Dense(horizon, axis=0, kernel_init=zeros, bias_init=zeros, name="projection")(y)
        return rearranged(y, "ts", "st").reshape(-1, channels, horizon)


class TVDN(Client):
    """A cross-variable encoder and a cross-temporal one, trained one after the other."""

    blocks: int = 2
    kernel: int = 3
    activation: Literal["gelu", "none"] = "gelu"
    schedule: Literal["split", "joint", "first", "reversed"] = "split"
    second_rate: float = 0.3
    temporal_scale: Literal["window", "data"] = "window"
    temporal_weights: Literal["dense", "shared"] = "dense"
    temporal_width: int = 250

    lane_settings: ClassVar[tuple[str, ...]] = (*Client.lane_settings, "second_rate")
    padded_sizes: ClassVar[tuple[str, ...]] = (*Client.padded_sizes, "temporal_width")
    switches: ClassVar[tuple[str, ...]] = (*Client.switches, "schedule", "stage")
    added_settings: ClassVar[dict[str, Any]] = {
        "temporal_scale": "window",
        "temporal_weights": "dense",
        "temporal_width": 250,
    }

    @nn.compact
    def __call__(self, x: Window, context: Context) -> Window:
        y = super().__call__(x, context)
        return self._corrected(x, y, context) if self.temporal_scale == "data" else y

    def forecast(self, x: Window, context: Context) -> Window:
        crossed, zeros = super().forecast, jnp.zeros((*x.shape[:2], self.horizon), x.dtype)
        is_left_out = equals(context.stage, "temporal")
        first = switch(is_left_out, lambda out: zeros if out else crossed(x, context))
        return self._corrected(x, first, context) if self.temporal_scale == "window" else first

    @nn.nowrap
    def _corrected(self, x: Window, first: Window, context: Context) -> Window:
        return switch(
            equals(context.stage, "variable"),
            lambda left_out: first if left_out else first + self._correction(x, first, context),
        )

    @nn.nowrap
    def _correction(self, x: Window, first: Window, context: Context) -> Window:
        common = self.blocks, self.kernel, self.activation
        if self.temporal_weights == "shared":
            encoder: nn.Module = SharedTemporalEncoder(
                *common, self.temporal_width, name="temporal"
            )
        else:
            encoder = TemporalEncoder(*common, name="temporal")
        return encoder(x, first, context)

    @nn.nowrap
    def phases(self) -> tuple[Phase, ...]:
        def alone(stage: str) -> Phase:
            return Phase(stage, trains=("norm", "cycle", "query", "skip", "effect", stage))

        both = Phase(rate=self.second_rate)
        return {
            "split": (alone("variable"), both),
            "joint": (Phase(),),
            "first": (alone("variable"),),
            "reversed": (alone("temporal"), both),
        }[self.schedule]
