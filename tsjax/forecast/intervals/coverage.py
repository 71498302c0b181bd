"""How often intervals have held."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tsjax.forecast.ensemble import Forecasts
from tsjax.forecast.intervals.levels import level_text
from tsjax.wording import listed, quoted


class Coverage:
    def __init__(self, levels: list[float], names: list[str]) -> None:
        self.levels, self.names = levels, np.array(names, object)
        self.inside, self.total = np.zeros((len(levels), len(names))), np.zeros(len(names))

    def add(self, batch: Forecasts, widths: NDArray[Any], counts: Any = True) -> None:
        """`widths` are (level, window, output, step), and `counts` picks the targets."""
        errors = np.where(counts, np.abs(batch.forecast - batch.target), np.nan)
        self.total += (~np.isnan(errors + widths[0])).sum(axis=(0, 2))
        self.inside += (errors <= widths).sum(axis=(1, 3))

    def shares(self) -> dict[float, float]:
        """By level, over all channels. NaN without a target."""
        total = self.total.sum() or np.nan
        return {
            p: float(hits.sum() / total) for p, hits in zip(self.levels, self.inside, strict=True)
        }

    def _by_channel(self) -> Iterator[tuple[float, NDArray[np.float64]]]:
        return zip(self.levels, self.inside / np.where(self.total, self.total, np.nan), strict=True)

    def sentences(self, where: str) -> Iterator[str]:
        for level, shares in self._by_channel() if self.total.any() else ():
            worst = (
                f" (lowest: {quoted(self.names[np.nanargmin(shares)])}, {np.nanmin(shares):.1%})"
            )
            yield (
                f"Coverage of the {level_text(level)}% interval on {where}: "
                f"{self.shares()[level]:.1%}{worst if np.count_nonzero(self.total) > 1 else ''}."
            )

    def warnings(self, where: str, share: float = 1.0) -> Iterator[str]:
        """For each level at which a channel is below this `share` of the `least_coverage`."""
        for level, shares in self._by_channel():
            if (failed := shares < share * least_coverage(level)).any():
                held = (
                    self.inside[self.levels.index(level), failed].sum() / self.total[failed].sum()
                )
                which = f" of {listed(self.names[failed])}" if len(failed) > 1 else ""
                yield (
                    f"Warning: on {where}, the {level_text(level)}% interval covered only "
                    f"{held:.0%} of the values{which}. Its bounds may be too narrow."
                )


def least_coverage(level: float) -> float:
    """Below this an interval has failed: 60% for the level 80, and 80% for 95."""
    share = level / 100
    return share - min(max(1 - share, 0.15), share / 2)
