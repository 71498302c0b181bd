"""Takes the cycle's tables out of the least-squares problem, and finds them once the map is known.

Given the map, each channel's tables solve a small problem of their own, whose matrix counts how
often two phases meet. The tables of all periods lie end to end, the longest period first.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from tsjax.solve.ridge.algebra import Moments, up_to
from tsjax.solve.ridge.sums import Series, by_phase

Tables = Float[Array, "channel row width"]
_TILE = 32


class Phases(NamedTuple):
    """Sums over a split's windows by phase. A window's cycle feature is its standard deviation."""

    windows: Tables
    """Of weight, feature and centred window."""
    longest: Float[Array, "channel row"]
    """Of weight and squared feature. The longest period's phases never meet each other."""
    others: Float[Array, "channel other row"]
    """The same for each phase of a shorter period together with each phase of any."""
    unit: Float[Array, "channel row"]
    """What a `cycle_penalty` of 1 adds to the diagonal."""


@functools.partial(jax.jit, static_argnames=("rows", "lookback", "columns"))
def phases(
    series: Series,
    weights: Series,
    spreads: Series,
    span: Array,
    periods: Int[Array, " table"],
    rows: tuple[int, ...],
    lookback: int,
    horizon: int,
    columns: int,
) -> Phases:
    """The sums over the origins in `range(*span)`. Each period's table has so many `rows`."""
    origins, total = jnp.arange(weights.shape[1]), sum(rows)
    weights = jnp.where((span[0] <= origins) & (origins < span[1]), weights, 0)
    windows = [
        by_phase(series, weights * spreads, span, period, size, (lookback, columns))
        for period, size in zip(periods, rows, strict=True)
    ]
    squares = (weights * spreads**2).T
    places = origins % periods[:, None] + np.cumsum([0, *rows[:-1]])[:, None]
    longest = jnp.zeros((rows[0], len(series))).at[places[0]].add(squares)
    others = jnp.zeros((total - rows[0], total, len(series)))
    for place in places[1:]:
        others = others.at[place - rows[0], places].add(squares)
    mean = squares.sum(0) / (span[1] - span[0])
    unit = mean[:, None] * jnp.repeat(periods / periods.min(), np.array(rows))
    sums = up_to(jnp.concatenate(windows, 1), lookback + horizon)
    return Phases(sums, longest.T, others.transpose(2, 0, 1), unit)


def _times(counts: Phases, tables: Tables) -> Tables:
    size = counts.longest.shape[1]
    first = counts.longest[..., None] * tables[:, :size]
    if size == tables.shape[1]:
        return first
    first += counts.others[..., :size].mT @ tables[:, size:]
    return jnp.concatenate([first, counts.others @ tables], 1)


def divided(counts: Phases, sums: Tables, cycle_penalty: float) -> Tables:
    """The tables that fit these sums best. The diagonal block is eliminated first."""
    size, penalty = counts.longest.shape[1], cycle_penalty * counts.unit
    diagonal = (counts.longest + penalty[:, :size])[..., None]
    first = sums[:, :size] / diagonal
    if size == sums.shape[1]:
        return first
    cross, block = counts.others[..., :size], counts.others[..., size:]
    block += jax.vmap(jnp.diag)(penalty[:, size:]) - cross @ (cross.mT / diagonal)
    # A channel at a time. On a CPU, a batched solve waits for XLA's other threads, and two such
    # solves at once can leave none free.
    rest = jax.lax.map(
        lambda system: jnp.linalg.solve(*system), (block, sums[:, size:] - cross @ first)
    )
    return jnp.concatenate([first - cross.mT @ rest / diagonal, rest], 1)


@jax.jit
def without_cycle(
    moments: tuple[Moments, Moments], train: Phases, val: Phases, cycle_penalty: float, period: int
) -> tuple[Moments, Moments]:
    """The training and validation moments once these channels' tables are fitted to any map.

    `period` is the longest. If it is alone, its phases are independent, and padding is skipped.
    """
    if train.others.size:
        return _without(moments, train, val, cycle_penalty)
    rows = train.longest.shape[1]
    size = min(rows, _TILE)

    def without_tile(tile: Array, moments: tuple[Moments, Moments]) -> tuple[Moments, Moments]:
        start = jnp.minimum(tile * size, rows - size)
        # The last tile overlaps the one before it.
        is_new = (start + jnp.arange(size) >= tile * size)[:, None]

        def cut(sums: Phases) -> Phases:
            windows, longest, unit = (
                jax.lax.dynamic_slice_in_dim(part, start, size, 1)
                for part in (sums.windows, sums.longest, sums.unit)
            )
            return Phases(windows * is_new, longest, sums.others, unit)

        return _without(moments, cut(train), cut(val), cycle_penalty)

    return jax.lax.fori_loop(0, -(-period // size), without_tile, moments)


def _without(
    moments: tuple[Moments, Moments], train: Phases, val: Phases, cycle_penalty: float
) -> tuple[Moments, Moments]:
    lookback, width = moments[0].inputs.shape
    fitted = divided(train, train.windows, cycle_penalty)
    # The validation windows lose `fitted`: their squares change by twice its product with this.
    met = val.windows - _times(val, fitted) / 2
    sums, fitted, met = (part.reshape(-1, width) for part in (train.windows, fitted, met))
    crossed = fitted[:, :lookback].T @ met + met[:, :lookback].T @ fitted
    return (
        moments[0]._replace(inputs=moments[0].inputs - sums[:, :lookback].T @ fitted),
        moments[1]._replace(
            inputs=moments[1].inputs - crossed,
            targets=moments[1].targets - 2 * (fitted * met)[:, lookback:].sum(),
        ),
    )


@jax.jit
def tables(train: Phases, kernel: Array, cycle_penalty: float) -> Tables:
    """What the map leaves of the targets, by phase."""
    inputs, targets = jnp.split(train.windows, [kernel.shape[-2]], -1)
    return divided(train, targets - inputs @ kernel, cycle_penalty)


@jax.jit
def split_pull(
    train: Phases, on_kernel: Array, on_tables: Tables, cycle_penalty: float
) -> tuple[Tables, Array]:
    """For more on the equations' right side: what the tables take, and what is left to the map."""
    taken = divided(train, on_tables, cycle_penalty)
    inputs = train.windows[..., : len(on_kernel)]
    return taken, on_kernel - jnp.einsum("crl,crh->lh", inputs, taken)
