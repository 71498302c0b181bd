"""Takes the missing targets out of a ridge that was solved with their filled values.

The shared sums cannot leave out single targets. So each round replaces the missing ones by the
model's own forecasts, which then pull it nowhere, and solves again. That converges to the solution
for the observed targets, and a round costs in proportion to the number of missing values.
"""

import functools
from collections.abc import Iterable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from tsjax.solve.ridge import cycles
from tsjax.solve.ridge.algebra import Spectrum, centred, up_to
from tsjax.solve.ridge.windows import Sizes, Windows

_MOST_ROUNDS = 50
_SETTLED = 1e-6
_GAPS_A_CALL = 256


class _Channel(NamedTuple):
    """By row, or by origin. The weight is zero outside the training windows."""

    values: Float[np.ndarray, " time"]
    weights: Float[np.ndarray, " time"]
    spreads: Float[np.ndarray, " time"]


def mended(
    windows: Windows,
    sizes: Sizes,
    channels: Iterable[int],
    spectrum: Spectrum,
    kernel: Array,
    chosen: tuple[float, ...],
) -> tuple[Array, dict[int, Array]]:
    """The map of these channels without their missing targets, and what their tables gain.

    `kernel` is the solution of `spectrum` at the `chosen` weighting, cycle penalty and penalty.
    """
    weighting, cycle_penalty, penalty = chosen
    gaps = {channel: rows for channel in channels if len(rows := windows.gaps(channel, sizes))}
    if not gaps:
        return kernel, {}
    gains = dict.fromkeys(gaps, jnp.zeros((1, sum(sizes.rows), sizes.columns)))
    sums = functools.lru_cache(32)(functools.partial(windows.phases, "train", weighting, sizes))
    filled, periods = kernel, np.array(sizes.periods)
    for _ in range(_MOST_ROUNDS):
        pull, change = np.zeros(kernel.shape), 0.0
        for channel, rows in gaps.items():
            phases = sums(range(channel, channel + 1))
            arrays = _Channel(*windows.channel(channel, weighting, sizes))
            tables = cycles.tables(phases, kernel, cycle_penalty) + gains[channel]
            slopes = [np.zeros(kernel.shape), np.zeros(tables.shape)]
            # Row 0 is no window's target, so it fills the last call.
            for part in np.pad(rows, (0, -len(rows) % _GAPS_A_CALL)).reshape(-1, _GAPS_A_CALL):
                more = _slopes((kernel, tables), arrays, part, periods, sizes.rows, sizes.horizon)
                slopes = [old + np.asarray(new) for old, new in zip(slopes, more, strict=True)]
            gain, left = cycles.split_pull(phases, slopes[0], slopes[1], cycle_penalty)
            change = max(change, np.abs(np.subtract(gain, gains[channel])).max())
            gains[channel], pull = gain, pull + np.asarray(left)
        before, kernel = kernel, spectrum.moved(penalty, filled, pull)
        if max(change, np.abs(np.subtract(kernel, before)).max()) < _SETTLED:
            break
    return kernel, gains


@functools.partial(jax.jit, static_argnums=4)
@jax.grad
def _slopes(
    model: tuple[Array, cycles.Tables],
    channel: _Channel,
    gaps: Int[Array, " gap"],
    periods: Int[Array, " table"],
    rows: tuple[int, ...],
    horizon: int,
) -> Array:
    """The gradient of half the weighted squared error at these rows, over all forecast steps."""
    kernel, (tables,) = model
    lookback, columns = kernel.shape
    steps, width = jnp.arange(columns), lookback + columns
    # Column h of `band` weighs the rows before a gap as the window h steps before it does.
    mean_too = jnp.pad(centred(kernel.T, lookback) + 1 / lookback, ((0, 0), (columns, 0)))
    band = jnp.pad(mean_too.ravel(), (0, columns)).reshape(columns, -1)[:, :width].T
    pasts = jnp.pad(channel.values, (width, 0))[gaps[:, None] + jnp.arange(width)]
    origins = jnp.maximum(gaps[:, None] - steps, 0)
    cycle = sum(
        tables[start + origins % period, steps]
        for start, period in zip(np.cumsum([0, *rows[:-1]]), periods, strict=True)
    )
    errors = pasts @ band + channel.spreads[origins] * cycle - channel.values[gaps, None]
    return (channel.weights[origins] * up_to(errors, horizon) ** 2).sum() / 2
