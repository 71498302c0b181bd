"""Weighted sums over a series' windows, found without laying all the windows out.

Window `t` of a channel is `series[t : t + width]`, and every weight is an array of (channel, t).
Call these functions with 64-bit types enabled.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from tsjax.solve.ridge.algebra import centred

_TILE = 32
# Two sizes of call, so that neither many changes of weight nor a few are slow.
_FEW, _MANY = 32, 512

Series = Float[Array, "channel time"]


def by_phase(
    series: Series, weights: Series, span: Array, period: Array, rows: int, steps: tuple[int, int]
) -> Float[Array, "channel rows width"]:
    """The weighted sum of the centred windows with each value of `t % period`, for t in `span`.

    A window has the `steps` of a look-back and then of a horizon.
    Neighbouring windows overlap, so one product of weights and rows serves a tile of phases.
    The period is traced, so that a scan compiles once. Rows beyond it stay zero.
    """
    (first, stop), width = span, sum(steps)
    stride = period * jnp.maximum(1, _TILE // period)  # Repeats of a short period fill its tile.
    tiles, blocks = -(-stride // _TILE), -((first - stop) // (stride * _TILE))
    channels, count = weights.shape
    weights = jnp.pad(weights, ((0, 0), (0, _TILE)))
    series = jnp.pad(series, ((0, 0), (0, count + _TILE + width - series.shape[1])))

    def cut(array: Array, starts: Array, size: int) -> Array:
        piece = functools.partial(jax.lax.dynamic_slice_in_dim, array, slice_size=size, axis=1)
        return jax.vmap(piece, out_axes=1)(starts)

    def add_tile(tile: Array, sums: Array) -> Array:
        offsets = tile * _TILE + jnp.arange(_TILE)

        def add_block(block: Array, products: Array) -> Array:
            starts = first + tile * _TILE + stride * (block * _TILE + jnp.arange(_TILE))
            counts = (offsets < stride) & (starts[:, None] + jnp.arange(_TILE) < stop)
            kept = jnp.where(counts, cut(weights, starts, _TILE), 0)
            return products + jnp.einsum("cni,cnj->cij", kept, cut(series, starts, _TILE + width))

        products = jnp.zeros((channels, _TILE, _TILE + width))
        products = jax.lax.fori_loop(0, blocks, add_block, products)
        # Row i holds its window from column i on. Reading the rows one longer lines them up.
        flat = jnp.pad(products.reshape(channels, -1), ((0, 0), (0, _TILE)))
        windows = flat.reshape(channels, _TILE, -1)[..., :width]
        return sums.at[:, (first + offsets) % period].add(centred(windows, steps[0]))

    return jax.lax.fori_loop(0, tiles, add_tile, jnp.zeros((channels, rows, width)))


def gram(series: np.ndarray, weights: np.ndarray, width: int) -> Float[Array, "width width"]:
    """The weighted sum of all windows' outer products.

    A step down a diagonal moves each window on by one, so only the windows at which the weight
    changes alter the sum. The cost is that of those windows and of the first row.
    """
    count = weights.shape[1]
    series = np.pad(series, ((0, 0), (0, count + width - series.shape[1])))
    first_row = np.zeros(width)
    for values, weight in zip(series, weights, strict=True):
        if len(used := np.flatnonzero(weight)):
            span = slice(used[0], used[-1] + 1)
            reach = values[span.start : span.stop + width - 1]
            first_row += np.correlate(reach, weight[span] * values[span])
    falls = -np.diff(weights, prepend=0, append=0)
    channels, starts = np.nonzero(falls)
    windows = np.lib.stride_tricks.sliding_window_view(series, width, axis=1)
    steps = jax.device_put(np.zeros((width, width)))
    size = _MANY if len(starts) > 4 * _FEW else _FEW
    for begin in range(0, len(starts), size):
        part = tuple(index[begin : begin + size] for index in (channels, starts))
        room = (0, size - len(part[0]))
        padded = np.pad(windows[part], (room, (0, 0))), np.pad(falls[part], room)
        steps = _add_outer(steps, *padded).block_until_ready()
    return _along_diagonals(first_row, steps)


@functools.partial(jax.jit, donate_argnums=0)
def _add_outer(total: Array, windows: Array, weights: Array) -> Array:
    return total + (windows.T * weights) @ windows


@jax.jit
def _along_diagonals(first_row: Array, steps: Array) -> Array:
    def next_row(row: Array, given: tuple[Array, Array]) -> tuple[Array, Array]:
        edge, step = given
        row = jnp.concatenate([edge[None], (row + step)[:-1]])
        return row, row

    _, rows = jax.lax.scan(next_row, first_row, (first_row[1:], steps[:-1]))
    return jnp.concatenate([first_row[None], rows])
