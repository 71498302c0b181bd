"""Recurrent layers as loops. PyTorch's decomposition would write out every step."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from tsjax.layers.lstm import lstm_from_zeros
from tsjax.models.torch.operators.products import linear
from tsjax.models.torch.operators.random import dropped

Steps = Float[Array, "step batch feature"]
State = tuple[Any, ...]
"""The hidden state, and then an LSTM's cell."""
Cell = Callable[[Array, Array, State], State]
"""From the gates' parts that the input and the hidden state give, and a state, to the next one."""


class _Weights(NamedTuple):
    of_input: Array
    of_hidden: Array
    input_bias: Any
    hidden_bias: Any
    projection: Array | None = None


def _lstm_cell(given: Array, fed_back: Array, state: State) -> State:
    enter, keep, new, show = jnp.split(given + fed_back, 4, -1)
    cell = jax.nn.sigmoid(keep) * state[1] + jax.nn.sigmoid(enter) * jnp.tanh(new)
    return jax.nn.sigmoid(show) * jnp.tanh(cell), cell


def _gru_cell(given: Array, fed_back: Array, state: State) -> State:
    ours, theirs = jnp.split(given, 3, -1), jnp.split(fed_back, 3, -1)
    reset, keep = (jax.nn.sigmoid(ours[gate] + theirs[gate]) for gate in (0, 1))
    new = jnp.tanh(ours[2] + reset * theirs[2])
    return (new + keep * (state[0] - new),)


def _one_direction(cell: Cell, x: Steps, start: State, weights: _Weights) -> tuple[Steps, State]:
    def step(state: State, given: Array) -> tuple[State, Array]:
        hidden, *rest = cell(given, linear(state[0], weights.of_hidden, weights.hidden_bias), state)
        hidden = hidden if weights.projection is None else linear(hidden, weights.projection)
        return (hidden, *rest), hidden

    last, hiddens = jax.lax.scan(step, start, linear(x, weights.of_input, weights.input_bias))
    is_zero = all(isinstance(each, np.ndarray) and not each.any() for each in start)
    if cell is _lstm_cell and is_zero and weights.projection is None:
        # The compiler drops the slower loop above, unless the last cell is read.
        bias = jnp.zeros(len(weights.of_input)) + weights.input_bias + weights.hidden_bias
        joined = jnp.column_stack([weights.of_hidden, weights.of_input, bias])
        hiddens = lstm_from_zeros(joined, x.mT).mT
    return hiddens, (hiddens[-1], *last[1:])


def _layers(
    cell: Cell,
    x: Array,
    start: Any,
    flat: Sequence[Array],
    has_biases: bool,
    layers: int,
    rate: float,
    training: bool,
    bidirectional: bool,
    batch_first: bool,
    *,
    keys: Iterator[Array],
) -> tuple[Array, ...]:
    """The last layer's hidden states, and then each part of every layer's last state."""
    start, directions = start if isinstance(start, list) else [start], 1 + bidirectional
    count, ends = len(flat) // (layers * directions), []
    x = x.swapaxes(0, 1) if batch_first else x
    for layer in range(layers):
        x, outputs = dropped(x, rate if layer and training else 0, keys), []
        for index, order in enumerate((1, -1)[:directions], layer * directions):
            own: list[Any] = list(flat[index * count : (index + 1) * count])
            weights = _Weights(*(own if has_biases else [*own[:2], 0, 0, *own[2:]]))
            state = tuple(each[index] for each in start)
            hiddens, end = _one_direction(cell, x[::order], state, weights)
            outputs.append(hiddens[::order])
            ends.append(end)
        x = jnp.concatenate(outputs, -1)
    return x.swapaxes(0, 1) if batch_first else x, *map(jnp.stack, zip(*ends, strict=True))


_CELLS: dict[str, Cell] = {
    "lstm": _lstm_cell,
    "gru": _gru_cell,
    "rnn_tanh": lambda given, fed_back, state: (jnp.tanh(given + fed_back),),
    "rnn_relu": lambda given, fed_back, state: (jax.nn.relu(given + fed_back),),
}

TABLE: dict[str, Any] = {
    f"{name}.input": functools.partial(_layers, cell) for name, cell in _CELLS.items()
}
