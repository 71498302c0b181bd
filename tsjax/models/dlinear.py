"""DLinear: one linear map for the trend and one for the rest."""

import jax.numpy as jnp
import numpy as np

from tsjax.layers import Context, Dense
from tsjax.layers.norm import Window
from tsjax.layers.products import contract
from tsjax.models.base import Packable


def moving_average(steps: int, kernel: int) -> np.ndarray:
    """The matrix that averages `kernel` neighbours, with the edges repeated."""
    centres = np.arange(steps)[:, None]
    neighbours = np.clip(centres + np.arange(kernel) - (kernel - 1) // 2, 0, steps - 1)
    matrix = np.zeros((steps, steps))
    np.add.at(matrix, (neighbours, centres), 1 / kernel)
    return matrix


class DLinear(Packable):
    """Linear maps of the moving average and of the remainder."""

    instance_norm: bool = False
    kernel: int = 25

    def forecast(self, x: Window, context: Context) -> Window:
        steps = x.shape[-1]
        seasonal, bias = Dense(self.horizon, name="seasonal").weights(steps)
        trend, trend_bias = Dense(self.horizon, name="trend").weights(steps)
        # Everything is linear, so the average is taken of the kernels and not of every window.
        average = jnp.asarray(moving_average(steps, self.kernel), x.dtype)
        kernel = seasonal + contract("is,so->io", average, trend - seasonal)
        y = contract("ni,io->no", x.reshape(-1, steps), kernel) + (bias + trend_bias)
        return y.reshape(*x.shape[:-1], self.horizon)
