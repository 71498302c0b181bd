"""The effects of known inputs as one window shows them, which follows their drift.

The functions take arrays of NumPy or of JAX, so that the solver and the model share them.
"""

from typing import Any, NamedTuple

import numpy as np

KNOT = 1.0
"""A feature's effect may bend so many standard deviations from its mean."""
_MEMORY = 0.5
"""The share of an error that is taken to last to the next step."""
_STRETCH, _LEAST = 0.4, 0.05


def bent(known: Any, axis: int = 1) -> Any:
    """The features, and then their parts beyond either knot."""
    xp = known.__array_namespace__()
    return xp.concat([known, xp.minimum(known + KNOT, 0), xp.maximum(known - KNOT, 0)], axis=axis)


def stretch(spread: Any) -> Any:
    """A factor on the scale of a window whose spread is this multiple of the usual one."""
    return (spread + _LEAST) ** _STRETCH


class Regression(NamedTuple):
    """Of a window's changes over a season on those of its inputs."""

    columns: Any
    """(..., column, step), over look-back and horizon."""
    gram: Any
    right: Any

    @classmethod
    def of(cls, z: Any, known: Any, adapts: Any, lag: Any) -> "Regression":
        """`z` is (..., lookback), and `known` (..., feature, step).

        A feature that `adapts` is measured by its spread in the look-back.
        """
        xp, lookback = z.__array_namespace__(), z.shape[-1]
        past = known[..., :lookback]
        spread = xp.where(adapts[..., None] > 0, past.std(-1, keepdims=True) + _LEAST, 1)
        columns = bent((known - past.mean(-1, keepdims=True)) / spread, -2)
        columns *= z.std(-1)[..., None, None]

        def fresh(values: Any) -> Any:
            change = values - xp.roll(values, lag, -1)
            return (change - _MEMORY * xp.roll(change, 1, -1)) * (np.arange(lookback) > lag)

        x, y = fresh(columns[..., :lookback]), fresh(z)
        return cls(columns, x @ x.swapaxes(-1, -2), (x * y[..., None, :]).sum(-1))

    def effect(self, prior: Any, penalty: Any) -> Any:
        """(..., step), from slopes that each `penalty` draws towards its `prior`."""
        size = prior.shape[-1]
        gram = self.gram + np.eye(size, dtype=np.float32) * penalty[..., None]
        return (_solved(gram, self.right + penalty * prior)[..., None] * self.columns).sum(-2)


def _solved(gram: Any, right: Any) -> Any:
    """By elimination, since an exported program cannot count on a library's solver being loaded."""
    xp = gram.__array_namespace__()
    table = xp.concat([gram, right[..., None]], axis=-1)
    for place, is_pivot in enumerate(np.eye(right.shape[-1], dtype=bool)):
        row = table[..., place, None, :] / table[..., place, place, None, None]
        table = xp.where(is_pivot[:, None], row, table - table[..., place, None] * row)
    return table[..., -1]
