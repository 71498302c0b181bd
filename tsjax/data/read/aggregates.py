"""The ways in which the rows of one step become one value."""

from typing import NamedTuple

from tsjax.data.read.options import ReadOptions


class Aggregate(NamedTuple):
    name: str
    """As --aggregate and pandas call it."""
    done: str
    """What a note says was done to some rows."""
    advice: str = ""

    @property
    def adds_up(self) -> bool:
        """Whether the result grows with the time that the rows cover."""
        return self.name == "sum"


_AGGREGATES = {
    None: Aggregate("mean", "Averaged", " For totals, pass --aggregate sum."),
    "mean": Aggregate("mean", "Averaged"),
    "sum": Aggregate("sum", "Summed"),
    "last": Aggregate("last", "Took the last of"),
}


def aggregate_of(options: ReadOptions) -> Aggregate:
    return _AGGREGATES[options.aggregate]
