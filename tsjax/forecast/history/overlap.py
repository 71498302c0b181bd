"""Where new rows lie relative to the training rows, by their values."""

import itertools
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from tsjax.data import fill_forward

TOLERANCE = 0.01
"""A share of a channel's mean step, so that a file saved with fewer digits is still recognised."""
EVIDENCE = 12
"""The changes of value that shared rows must hold. A flat stretch would match anywhere."""
_PROBES = 64

Values = NDArray[np.float64]


def find_offsets(stored: Values, new: Values, period: int | None) -> list[int]:
    """Stored rows at which `new` could start: none, one, or two that differ in phase.

    Both are standardised (time, channel) values. `new` may begin before `stored`, which gives a
    negative row, and may go on after it. All the rows that they share must agree.
    """
    # The standard deviation would not do: in a running total it dwarfs what tells rows apart.
    steps = np.abs(np.diff(fill_forward(stored), axis=0)).mean(axis=0)
    stored, new = (values / np.where(steps > 0, steps, 1) for values in (stored, new))
    found: dict[int, int] = {}
    for offset in itertools.chain(_starts(stored, new), (-row for row in _starts(new, stored))):
        phase = offset % period if period else offset
        if phase not in found and _agree(stored[max(offset, 0) :], new[max(-offset, 0) :]):
            found[phase] = offset
            if len(found) > 1:
                break
    return list(found.values())


def _starts(earlier: Values, later: Values) -> Iterator[int]:
    """The rows of `earlier` at which `later` could start, judged by its first few changes."""
    probes = np.argwhere(_changes(later))[:_PROBES]
    if len(probes) < EVIDENCE:
        return
    starts = np.arange(len(earlier) - probes[EVIDENCE - 1, 0])
    for row, channel in probes:
        there = earlier[:, channel].take(starts + row, mode="clip")
        differs = np.abs(there - later[row, channel]) > TOLERANCE
        starts = starts[~differs | (starts + row >= len(earlier))]
    yield from starts.tolist()


def _agree(first: Values, second: Values) -> bool:
    first, second = first[: len(second)], second[: len(first)]
    if (np.abs(first - second) > TOLERANCE).any():
        return False
    return bool(_changes(np.where(np.isnan(first), np.nan, second)).sum() >= EVIDENCE)


def _changes(values: Values) -> NDArray[np.bool_]:
    """The observed cells that differ from the last observation before them."""
    filled = fill_forward(values)
    return np.abs(np.diff(filled, axis=0, prepend=filled[:1])) > 2 * TOLERANCE
