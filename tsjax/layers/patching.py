"""Ways to cut a window into tokens."""

import numpy as np
from einops import rearrange
from jaxtyping import Array, Float


def patches(
    x: Float[Array, "*batch time"], length: int, stride: int
) -> Float[Array, "*batch patch length"]:
    """The `(time - length) // stride + 1` runs of `length` steps, from the oldest step on."""
    starts = np.arange(0, x.shape[-1] - length + 1, stride)
    return x[..., starts[:, None] + np.arange(length)]


def downsample(x: Float[Array, "*batch time"], interval: int) -> Float[Array, "*batch phase cycle"]:
    """Subsequence p holds steps p, p + interval, ... Steps short of a cycle go, oldest first."""
    whole = x[..., x.shape[-1] % interval :]
    return rearrange(whole, "... (cycle phase) -> ... phase cycle", phase=interval)


def interleave(x: Float[Array, "*batch phase cycle"]) -> Float[Array, "*batch time"]:
    """The inverse of `downsample`."""
    return rearrange(x, "... phase cycle -> ... (cycle phase)")
