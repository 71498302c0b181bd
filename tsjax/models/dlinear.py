"""DLinear: one linear map for the trend and one for the rest."""

import numpy as np

from tsjax.layers import Context, Dense
from tsjax.layers.norm import Window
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
        trend = x @ moving_average(x.shape[-1], self.kernel).astype(x.dtype)
        seasonal = Dense(self.horizon, name="seasonal")(x - trend)
        return seasonal + Dense(self.horizon, name="trend")(trend)
