"""The rows of a table that may decide how it is read, since the test rows choose nothing."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from tsjax.data.panel import Whole
from tsjax.data.read.tables.raw import Mask, column_names
from tsjax.data.series import Series
from tsjax.data.splits import Splits

Untested = Callable[[Series], Whole]
"""Gives the number of rows that each series has before its test rows."""

_POOLED_TRAINING_SHARE = 0.6


class EarlyRows(NamedTuple):
    """Both have an entry for each row of the table."""

    untested: Mask
    """Before the test rows. They decide on a column's kind, decimal mark and unit."""
    training: Mask
    """The first of those. They tell which columns hold text, and which values are outlying."""

    @classmethod
    def joint(cls, steps: Whole, length: int, untested: int) -> Self:
        """`steps` places the table's rows among the `length` steps of the data."""
        return cls(steps < untested, steps < min(untested, Splits.for_rows(length).train_end))

    @classmethod
    def usual(cls, steps: Whole, length: int) -> Self:
        return cls.joint(steps, length, Splits.never_tested(length))

    @classmethod
    def of(
        cls, series: Series, untested: Whole, steps: Whole, labels: list[str], codes: Whole
    ) -> Self:
        """For the table that gave `series`, whose rows belong to the `labels` by their `codes`."""
        if (panel := series.panel) is None:
            return cls.joint(steps, len(series.values), int(untested[0]))
        own = panel.places(column_names(labels, []))[codes]
        since = steps - panel.firsts[own]
        is_untested = (own >= 0) & (since < untested[own])
        return cls(is_untested, is_untested & (since < _POOLED_TRAINING_SHARE * panel.lengths[own]))

    def equals(self, other: "EarlyRows") -> bool:
        return all(map(np.array_equal, self, other))
