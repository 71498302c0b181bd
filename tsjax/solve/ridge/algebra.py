"""The ridge's map for every penalty, and its validation error, from one eigendecomposition."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

# A direction with a smaller share of the inputs' power than this holds only rounding.
_NOISE = 1e-12


class Moments(NamedTuple):
    """Sums of products over a split's centred windows."""

    inputs: Float[Array, "lookback width"]
    """Of each input with each input, and then with each target."""
    targets: Float[Array, ""]
    """Of each target with itself, over all steps."""
    unit: Float[Array, ""]
    """The inputs' mean sum of squares, which a `penalty` of 1 adds to the diagonal."""
    noise: Float[Array, ""]
    """The eigenvalue below which there is only rounding."""


def centred(windows: Array, lookback: int) -> Array:
    """Each window, on the last axis, less the mean of its inputs."""
    return windows - windows[..., :lookback].mean(-1, keepdims=True)


def up_to(windows: Array, steps: int) -> Array:
    """Each window, on the last axis, with zeros after so many steps."""
    return jnp.where(jnp.arange(windows.shape[-1]) < steps, windows, 0)


@functools.partial(jax.jit, static_argnames="lookback")
def moments(gram: Float[Array, "width width"], lookback: int, horizon: int) -> Moments:
    """Centring is linear, so it can follow the summing."""
    both = up_to(centred(centred(gram, lookback).T, lookback), lookback + horizon)
    squares = jnp.diagonal(both)
    noise = _NOISE * jnp.diagonal(gram)[:lookback].sum()
    return Moments(both[:lookback], squares[lookback:].sum(), squares[:lookback].mean(), noise)


class Spectrum(NamedTuple):
    """A problem in the basis of its inputs' eigenvectors, in which a penalty only rescales."""

    vectors: Float[Array, "lookback lookback"]
    values: Float[Array, " lookback"]
    """Infinite where the windows say nothing, which leaves the solution of least norm."""
    targets: Float[Array, "lookback horizon"]
    unit: Float[Array, ""]
    quadratic: Float[Array, "lookback lookback"]
    linear: Float[Array, " lookback"]
    constant: Float[Array, ""]
    """With the two before it: the validation error as a function of the `gains`."""

    def gains(self, penalty: float) -> np.ndarray:
        return 1 / (np.asarray(self.values) + penalty * float(self.unit))

    def error(self, penalty: float) -> float:
        """The sum of squared errors on the validation windows."""
        gains, quadratic, linear = self.gains(penalty), self.quadratic, self.linear
        return float(self.constant) + gains @ (np.asarray(quadratic) @ gains - np.asarray(linear))

    def kernel(self, penalty: float, prior: ArrayLike) -> Float[Array, "lookback horizon"]:
        return _kernel(self.vectors, self.gains(penalty), self.targets, prior)

    def moved(self, penalty: float, kernel: ArrayLike, pull: np.ndarray) -> Array:
        """A solution once `pull` is added to the right side of its equations."""
        return _kernel(self.vectors, self.gains(penalty), self.vectors.T @ pull, kernel)


@jax.jit
def _kernel(vectors: Array, gains: Array, targets: Array, prior: Array) -> Array:
    return prior + (vectors * gains) @ targets


@jax.jit
def spectrum(train: Moments, val: Moments, prior: Float[Array, "lookback horizon"]) -> Spectrum:
    """For a penalty on the map's distance from `prior`."""
    (xx, xy), (val_xx, val_xy) = (jnp.split(m.inputs, [len(prior)], 1) for m in (train, val))
    values, vectors = jnp.linalg.eigh(xx)
    targets = vectors.T @ (xy - xx @ prior)
    left = val_xy - val_xx @ prior
    return Spectrum(
        vectors,
        jnp.where(values > train.noise, values, jnp.inf),
        targets,
        jnp.maximum(train.unit, 0),
        quadratic=(vectors.T @ val_xx @ vectors) * (targets @ targets.T),
        linear=2 * (targets * (vectors.T @ left)).sum(1),
        constant=val.targets - (prior * (val_xy + left)).sum(),
    )
