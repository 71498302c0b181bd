"""Training windows with their targets, as a user's solved model is given them."""

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tsjax.data.past import Past
from tsjax.data.windows import Origins


def sample(rows: NDArray[Any], most: int) -> NDArray[Any]:
    """A fixed random choice, in order. A fixed stride could miss some phases of a cycle."""
    if len(rows) <= most:
        return rows
    return rows[np.sort(np.random.RandomState(0).permutation(len(rows))[:most])]


class Examples(NamedTuple):
    x: NDArray[np.float32]
    """(window, channel, lookback), as the model's `forecast` gets it."""
    y: NDArray[np.float32]
    """(window, channel, horizon), with NaN where a target is missing."""
    origin: Origins
    """Of each window, as in `Context.origin`."""


@dataclasses.dataclass(frozen=True, eq=False)
class TrainingWindows:
    """They are cut on demand, since all of them together may not fit into memory."""

    past: Past
    origins: Origins
    lookback: int
    horizon: int
    shows_gaps: bool = False
    """Whether a missing input is NaN. If not, it is filled from the past."""

    def __len__(self) -> int:
        return len(self.origins)

    def sample(self, most: int) -> Examples:
        """All the windows, or a fixed random choice of `most` of them."""
        return self._at(sample(self.origins, most))

    def batches(self, size: int) -> Iterator[Examples]:
        """Every window once, in order. The last batch may be smaller."""
        return (self._at(self.origins[at : at + size]) for at in range(0, len(self), size))

    def _at(self, origins: Origins) -> Examples:
        x, seen = self.past.windows(origins, self.lookback)
        x = np.where(seen, x, np.nan) if self.shows_gaps else x
        return Examples(x, self.past.targets(origins, self.horizon), self.past.phases(origins))
