"""How the series of a panel are split, scaled and cut into windows.

Every data set is a panel. Joint channels are a panel of one series, under the scheme `Joint`, and
pooled series are a panel of many, under the scheme `Pool`.
"""

import abc
import dataclasses
import functools
from typing import Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import NDArray

from tsjax.data.panel import Panel, Whole
from tsjax.data.series import Series
from tsjax.data.splits import SPLITS, Split, Splits
from tsjax.data.windows import Line, SomeOrigins, Tape
from tsjax.errors import unknown

Values = NDArray[np.float64]


@dataclasses.dataclass(frozen=True, eq=False)
class Scheme(abc.ABC):
    panel: Panel
    ends: Whole
    """(series, 3): each series' `Splits`. Any rows beyond the last of them are unused."""
    season: int
    """The lag of the change that gives a series its scale, or 0 if no change does."""
    least: int
    """The rows that a window needs before its origin, or 0 if it needs its whole look-back."""
    shift: Values
    scale: Values
    """Both are (series, channel)."""

    metric: ClassVar[Literal["mse", "mae"]]
    """The error on this scale by which models are ranked."""
    stands_alone: ClassVar[bool]
    """Whether a series is scaled by its own rows, wherever they lie, and keeps its level. If not,
    all rows are centred and scaled as the training rows were."""
    most_horizons: ClassVar[float]
    """The validation rows count as no more than so many horizons of evidence."""

    @property
    @abc.abstractmethod
    def tape(self) -> Line | Tape:
        """What says which rows make up a window."""

    @abc.abstractmethod
    def origins(self, split: Split, horizon: int, lookback: int = 0) -> SomeOrigins:
        """The row of the first forecast step of every window of `split`, rising."""

    @abc.abstractmethod
    def least_targets(self, horizon: int) -> int:
        """The rows that a window needs from its origin on."""

    @abc.abstractmethod
    def scaling(self, values: Any, panel: Any) -> tuple[Any, Any]:
        """The `shift` and the `scale` of new series that have these values. JAX can trace this."""

    @abc.abstractmethod
    def require(
        self,
        series: Series,
        observed: NDArray[np.bool_] | None,
        lookback: int,
        horizon: int,
        trains: bool,
    ) -> None:
        """Raises a UserError if a model of these sizes cannot be fitted to `series` and scored.

        A model that `trains` needs whole windows among the training rows.
        """

    @property
    def is_scored(self) -> NDArray[np.bool_]:
        """For each series: whether it has rows beyond its training rows."""
        return self.ends[:, 2] > self.ends[:, 0]

    @property
    def seasons(self) -> tuple[int, ...]:
        """The season whose change gives each series its scale, if there is one."""
        return (self.season,) if self.season else ()

    @functools.cached_property
    def typical(self) -> Splits:
        """The splits of the median series, among the series that have the most splits."""
        has = (np.diff(self.ends, axis=1, prepend=0) > 0) @ np.array([1, 4, 2])
        ends = self.ends[has == has.max()]
        return Splits(*map(int, ends[np.argsort(ends[:, 0], kind="stable")[len(ends) // 2]]))

    def renewed(self, panel: Panel, values: Values, ends: Whole) -> Self:
        """For other series, which these `values` may scale. All their splits have these `ends`."""
        shift, scale = self.scaling(values, panel)
        ends = np.repeat(ends[:, None], 3, axis=1)
        return dataclasses.replace(self, panel=panel, ends=ends, shift=shift, scale=scale)

    def scaled(self, values: Values) -> Values:
        """The panel's (row, channel) values, each on the scale of its series."""
        codes = self.panel.codes if len(self.panel) > 1 else [0]
        return (values - self.shift[codes]) / self.scale[codes]

    def in_units(self, windows: NDArray[Any], codes: Whole) -> Values:
        """Scaled (window, channel, step) values of the series `codes`, in the data's own units."""
        return windows * self.scale[codes, :, None] + self.shift[codes, :, None]

    def only(self, channels: list[int]) -> Self:
        return dataclasses.replace(
            self, shift=self.shift[:, channels], scale=self.scale[:, channels]
        )

    def bounds(self, split: Split) -> tuple[Whole, Whole]:
        """The first row of the split in each series, and the row after its last."""
        if split not in SPLITS:
            raise unknown("split", split, SPLITS)
        edges = np.pad(self.ends, ((0, 0), (1, 0)))
        return edges[:, SPLITS.index(split)], edges[:, SPLITS.index(split) + 1]

    def rows_in(self, split: Split) -> NDArray[np.bool_]:
        """For each row of the panel: whether it lies in the split."""
        begin, end = (edge[self.panel.codes] for edge in self.bounds(split))
        return (self.panel.since >= begin) & (self.panel.since < end)

    def index(self, split: Split) -> slice | NDArray[np.bool_]:
        """What picks the split's rows from an array. It is a slice if that spares a copy."""
        return self.rows_in(split)

    def spaced(self, first: Whole, last: Whole, stride: int) -> Whole:
        """Rising rows, counted back in each series from its row `last` to its row `first`."""
        counts = np.maximum((last - first) // stride + 1, 0)
        chosen = self.panel.resized(counts)
        lowest = self.panel.starts + last - (counts - 1) * stride
        return lowest[chosen.codes] + stride * chosen.since
