"""An LSTM over a whole sequence, with its backward pass written out.

Autodiff through the scan would store a dozen arrays for each step. This stores the gates and the
cell, and makes one product a step of the input and the hidden state together.
"""

import functools

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from tsjax.layers.dense import uniform
from tsjax.layers.products import operand_type, product

Steps = Float[Array, "step feature series"]
Saved = tuple[Array, ...]


def _gates(squashed: Array) -> tuple[Array, Array, Array, Array]:
    """sigmoid(z) is (1 + tanh(z / 2)) / 2, so one tanh serves all four gates."""
    i, f, g, o = jnp.split(squashed, 4)
    return 0.5 + 0.5 * i, 0.5 + 0.5 * f, g, 0.5 + 0.5 * o


def _joined(hidden: Array, x: Array) -> Array:
    """The row of ones meets the bias."""
    return jnp.concatenate([hidden, x, jnp.ones_like(x[:1])])


def _forward(dtype: str, weights: Array, xs: Steps) -> tuple[Steps, Saved]:
    width = len(weights) // 4
    halved = weights * jnp.repeat(jnp.array([0.5, 0.5, 1, 0.5]), width)[:, None]

    def step(carry: tuple[Array, Array], x: Array) -> tuple[tuple[Array, Array], Saved]:
        before, hidden = carry
        squashed = jnp.tanh(product("gi,in->gn", dtype, halved, _joined(hidden, x)))
        i, f, g, o = _gates(squashed)
        cell = f * before + i * g
        hidden = o * jnp.tanh(cell)
        return (cell, hidden), (squashed, cell, hidden)

    zeros = jnp.zeros((width, xs.shape[-1]), xs.dtype)
    squashed, cells, hiddens = jax.lax.scan(step, (zeros, zeros), xs)[1]
    return hiddens, (weights, xs, squashed, cells, hiddens)


def _backward(dtype: str, saved: Saved, d_hiddens: Steps) -> tuple[Array, Steps]:
    weights, xs, squashed, cells, hiddens = saved
    width, transposed = len(weights) // 4, weights.T[:-1]

    def before(stacked: Array, t: Array) -> Array:
        return jnp.where(t > 0, stacked[jnp.maximum(t - 1, 0)], 0)

    def enter(t: Array, d_cell: Array, d_hidden: Array) -> Saved:
        """What step t's gate gradients are made of."""
        shown, d_hidden = jnp.tanh(cells[t]), d_hidden + d_hiddens[t]
        d_cell += d_hidden * _gates(squashed[t])[3] * (1 - shown**2)
        return squashed[t], before(cells, t), d_cell, d_hidden * shown

    def step(carry: tuple[Saved, Array], t: Array) -> tuple[tuple[Saved, Array], Array]:
        # Carrying these forces XLA to compute them once, not again inside each gate's loop.
        (gates, cell_before, d_cell, d_output), d_weights = carry
        i, f, g, o = _gates(gates)
        d_gates = jnp.concatenate(
            [
                d_cell * g * i * (1 - i),
                d_cell * cell_before * f * (1 - f),
                d_cell * i * (1 - g**2),
                d_output * o * (1 - o),
            ]
        )
        d_weights += product("gn,in->gi", dtype, d_gates, _joined(before(hiddens, t), xs[t]))
        d_joined = product("ig,gn->in", dtype, transposed, d_gates)
        carried = enter(jnp.maximum(t - 1, 0), d_cell * f, d_joined[:width])
        return (carried, d_weights), d_joined[width:]

    zeros = jnp.zeros_like(cells[0])
    start = enter(jnp.asarray(len(xs) - 1), zeros, zeros), jnp.zeros_like(weights)
    (_, d_weights), d_xs = jax.lax.scan(step, start, jnp.arange(len(xs)), reverse=True)
    return d_weights, d_xs


@functools.partial(jax.custom_vjp, nondiff_argnums=(0,))
def _lstm(dtype: str, weights: Float[Array, "gates joined"], xs: Steps) -> Steps:
    return _forward(dtype, weights, xs)[0]


_lstm.defvjp(_forward, _backward)


def lstm_from_zeros(weights: Float[Array, "gates joined"], xs: Steps) -> Steps:
    """The hidden states. `weights` joins those of the hidden state, the input and the bias."""
    return _lstm(operand_type(), weights, xs)


class LSTM(nn.Module):
    """Returns every step's hidden state. The gates are ordered input, forget, cell, output."""

    width: int

    @nn.compact
    def __call__(self, x: Steps) -> Steps:
        init, gates = uniform(self.width**-0.5), 4 * self.width
        recurrent = self.param("recurrent", init, (self.width, gates))
        kernel = self.param("kernel", init, (x.shape[1], gates))
        bias = self.param("bias", init, (gates,))
        weights = jnp.concatenate([recurrent, kernel, bias[None]]).T
        return lstm_from_zeros(weights, jnp.asarray(x))
