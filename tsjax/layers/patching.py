"""Ways to cut a window into tokens. Time comes first, as the features of what follows."""

import jax
import numpy as np
from einops import rearrange
from jaxtyping import Array, Float

from tsjax.layers.products import in_own_loop


def as_tokens(x: Float[Array, "batch channel time"]) -> Float[Array, "time batch*channel"]:
    """Each channel as a token, with its steps as the features."""
    return rearrange(x, "batch channel time -> time (batch channel)")


def as_window(
    x: Float[Array, "time batch*channel"], channels: int
) -> Float[Array, "batch channel time"]:
    """The inverse of `as_tokens`."""
    return rearrange(x, "time (batch channel) -> batch channel time", channel=channels)


def patches(
    x: Float[Array, "time series"], length: int, stride: int
) -> Float[Array, "patch length series"]:
    """The `(time - length) // stride + 1` runs of `length` steps, from the oldest step on."""
    starts = np.arange(0, len(x) - length + 1, stride)
    return x[starts[:, None] + np.arange(length)]


def downsample(x: Float[Array, "time series"], interval: int) -> Float[Array, "cycle series phase"]:
    """Subsequence p holds steps p, p + interval, ... Steps short of a cycle go, oldest first."""
    whole = x[len(x) % interval :]
    return rearrange(whole, "(cycle phase) series -> cycle series phase", phase=interval)


def interleave(x: Float[Array, "cycle series phase"]) -> Float[Array, "time series"]:
    """The inverse of `downsample`."""
    return rearrange(x, "cycle series phase -> (cycle phase) series")


@jax.custom_vjp
def swapped(x: Float[Array, "feature series token"]) -> Float[Array, "token series feature"]:
    """The tokens as features, and the features as tokens.

    They are moved into a flat array. XLA's CPU compiler could otherwise leave the elements
    where they are, and read them with a stride in every elementwise consumer.
    """
    return in_own_loop(lambda x: x.T.reshape(x.shape[-1], -1), x).reshape(x.shape[::-1])


swapped.defvjp(lambda x: (swapped(x), None), lambda _, g: (swapped(g),))
