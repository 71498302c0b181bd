"""Split-conformal half-widths from one channel's absolute errors."""

import math
from collections.abc import Iterable
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from tsjax.errors import UserError

Levels = float | str | Iterable[float | str] | None


def parse_levels(given: Levels) -> list[float]:
    """Distinct percentages in rising order, from 80, [80, 95] or "80,95"."""
    if given is None:
        return []
    parts = given.split(",") if isinstance(given, str) else given
    levels = set()
    for part in parts if isinstance(parts, Iterable) else [parts]:
        try:
            level = float(str(part).strip().removesuffix("%"))
        except ValueError:
            level = math.nan
        if not 1 < level < 100:
            raise UserError(
                f"--level takes percentages above 1 and below 100, like 80,95, not {part!r}."
            )
        levels.add(level)
    return sorted(levels)


def level_text(level: float) -> str:
    return str(level).removesuffix(".0")


def _share(level: float) -> Fraction:
    # Exact, because 0.07 * 100 rounds up to a rank of 8 in floating point.
    return Fraction(str(level)) / 100


def fewest_errors(level: float) -> int:
    """The least n for which the rank ceil((n + 1) * level) exists: 4 for 80%, 19 for 95%."""
    return math.ceil(_share(level) / (1 - _share(level)))


def half_widths(
    errors: NDArray[np.float32], levels: list[float]
) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """For (window, step) errors with NaN for none: (level, step) half-widths and pooling radii.

    A step with too few errors for a level borrows those of the steps within the least radius
    that gives enough. If all steps together have too few, the largest error stands in.
    """
    ordered = np.sort(errors.T, axis=1)
    counts = (~np.isnan(ordered)).sum(axis=1)
    widths = np.full((len(levels), len(counts)), np.nan)
    radii = np.zeros(widths.shape, np.int64)
    if not counts.any():
        return widths, radii
    for row, level in enumerate(levels):
        share, needed = _share(level), min(fewest_errors(level), int(counts.sum()))
        ranks = _ranks(counts, share)
        widths[row] = ordered[np.arange(len(counts)), ranks - 1]
        for step in np.flatnonzero(counts < needed):
            distance = np.abs(np.arange(len(counts)) - step)
            radius = np.searchsorted(np.bincount(distance, counts).cumsum(), needed)
            near = distance <= radius
            pool = np.sort(ordered[near, : counts[near].max()], axis=None)
            widths[row, step] = pool[_ranks(counts[near].sum(keepdims=True), share)[0] - 1]
            radii[row, step] = radius
    # Levels may pool different steps, and a higher one must still contain a lower one.
    return np.maximum.accumulate(widths, axis=0), radii


def _ranks(counts: NDArray[np.int64], share: Fraction) -> NDArray[np.int64]:
    ranks = -((counts.astype(object) + 1) * -share.numerator // share.denominator)
    return np.minimum(ranks.astype(np.int64), counts)
