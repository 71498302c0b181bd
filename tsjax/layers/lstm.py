"""An LSTM over a whole sequence."""

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from tsjax.layers.dense import Dense, uniform
from tsjax.layers.products import matmul


class LSTM(nn.Module):
    """Returns every step's hidden state. The gates are ordered input, forget, cell, output."""

    width: int

    @nn.compact
    def __call__(self, x: Float[Array, "step batch feature"]) -> Float[Array, "step batch width"]:
        init = uniform(self.width**-0.5)
        projected = Dense(4 * self.width, init, init, name="input")(x)
        recurrent = self.param("recurrent", init, (self.width, 4 * self.width))

        def step(carry: tuple[Array, Array], gates: Array) -> tuple[tuple[Array, Array], Array]:
            cell, hidden = carry
            i, f, g, o = jnp.split(gates + matmul(hidden, recurrent), 4, axis=-1)
            cell = nn.sigmoid(f) * cell + nn.sigmoid(i) * jnp.tanh(g)
            hidden = nn.sigmoid(o) * jnp.tanh(cell)
            return (cell, hidden), hidden

        zeros = jnp.zeros_like(projected[0, :, : self.width])
        return jax.lax.scan(step, (zeros, zeros), projected)[1]
