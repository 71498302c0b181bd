"""From the inputs that are known in advance to the features that a model reads."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from tsjax.data.calendar_terms import FIELDS, YEARDAY
from tsjax.data.clock import Clock
from tsjax.data.known import Categories, Known, label_of
from tsjax.data.panel import Panel
from tsjax.data.past import fill_forward
from tsjax.data.screening.outliers import ABSURD, trimmed_range
from tsjax.data.series import Series
from tsjax.errors import UserError
from tsjax.wording import listed

UNSEEN = -1
"""The code of a category that the encoder does not know. It acts as the most common one."""
_NUMBER, _CATEGORY, _SINE, _COSINE = range(4)
_HARMONICS, _YEAR = 3, 365.25
# An event's column is empty on ordinary days, whereas a rare empty cell is a missing value.
_BLANK_SHARE = 0.1


@dataclasses.dataclass(frozen=True, eq=False)
class Encoder:
    """A number is standardised. Each category but the most common has a feature, centred on 0."""

    names: tuple[str, ...]
    categories: tuple[Categories, ...]
    """Of each name."""
    sources: NDArray[np.int64]
    """Each feature's place among the names."""
    kinds: NDArray[np.int64]
    arguments: NDArray[np.float64]
    """A category's code, or a wave's angle for each day."""
    mean: NDArray[np.float64]
    std: NDArray[np.float64]
    centre: NDArray[np.float64] = dataclasses.field(default_factory=lambda: np.zeros(1))
    reach: NDArray[np.float64] = dataclasses.field(default_factory=lambda: np.zeros(1))
    """Of each name. A value that is further from its `centre` counts as missing. 0 is no limit."""

    @classmethod
    def fit(cls, known: Known, raw: NDArray[np.float64], screens: bool = False) -> Self:
        """From rows of `Known.on`. An input that never changes in them gets no feature.

        If it `screens`, a number that lies absurdly far from the others will count as missing.
        """
        categories = tuple(map(_seen, known.categories, raw.T)) + (None,) * len(known.terms)
        coded = _recoded(known, raw, categories)
        features = [
            (place, *feature)
            for place, name in enumerate(known.names)
            for feature in _features(coded[:, place], categories[place], name, name in known.terms)
        ]
        if not features:
            raise UserError(
                f"--future names {listed(known.names)}, but nothing there changes before the test "
                "rows, so no effect can be learned. Name other inputs, or leave out --future."
            )
        sources, kinds, arguments = map(np.array, zip(*features, strict=True))
        plain = cls(known.names, categories, sources, kinds, arguments, np.zeros(1), np.ones(1))
        if screens:
            is_number = np.isin(np.arange(len(known.columns)), sources[kinds == _NUMBER])
            low, high = bounds = np.zeros((2, len(known.names)))
            for place in np.flatnonzero(is_number):
                bounds[:, place] = trimmed_range(coded[~np.isnan(coded[:, place]), place])
            plain = dataclasses.replace(plain, centre=(low + high) / 2, reach=ABSURD * (high - low))
        made = plain._plain(coded, np)
        std = np.where(kinds == _NUMBER, np.nanstd(made, axis=0), 1)
        return dataclasses.replace(plain, mean=np.nanmean(made, axis=0), std=std)

    @property
    def idle(self) -> list[str]:
        """The names without a feature."""
        return [name for place, name in enumerate(self.names) if place not in self.sources]

    @property
    def meanings(self) -> list[str]:
        """A name for each feature, like `price`, `weather=rain` or `yearday sine 1`."""
        made = []
        for source, kind, argument in zip(self.sources, self.kinds, self.arguments, strict=True):
            name, labels = self.names[source], self.categories[source]
            if kind == _CATEGORY:
                name += f"={labels[int(argument)] if labels else int(argument)}"
            elif kind != _NUMBER:
                wave = "sine" if kind == _SINE else "cosine"
                name += f" {wave} {round(argument * _YEAR / (2 * math.pi))}"
            made.append(name)
        return made

    def coded(self, known: Known, panel: Panel, clock: Clock | None) -> NDArray[np.float64]:
        """`Known.on`, with this encoder's codes for categories."""
        return _recoded(known, known.on(panel, clock), self.categories)

    def features(self, series: Series) -> NDArray[np.float32]:
        """(time, feature) at the rows of a series that has these inputs, with no NaN."""
        assert series.known
        coded = self.coded(series.known, series.spans, series.clock)
        return self(fill_forward(coded, series.spans.starts, np.nan))

    def __call__(self, coded: Any, xp: Any = np) -> Any:
        """From (..., name) to (..., feature), in NumPy or in JAX. A missing one gets its mean."""
        made = (self._plain(coded, xp) - self.mean.astype(coded.dtype)) / self.std.astype(
            coded.dtype
        )
        return xp.where(xp.isnan(made), 0, made).astype(np.float32)

    def is_absurd(self, coded: Any) -> Any:
        """For each value of (..., name)."""
        centre, reach = (each.astype(coded.dtype) for each in (self.centre, self.reach))
        return (abs(coded - centre) > reach) & (reach > 0)

    def _plain(self, coded: Any, xp: Any) -> Any:
        coded = xp.where(self.is_absurd(coded), np.nan, coded)
        x, arguments = coded[..., self.sources], self.arguments.astype(coded.dtype)
        made = xp.where((self.kinds == _CATEGORY) & ~xp.isnan(x), x == arguments, x)
        for kind, wave in ((_SINE, xp.sin), (_COSINE, xp.cos)):
            if kind in self.kinds:
                made = xp.where(self.kinds == kind, wave(x * arguments), made)
        return made

    def to_json(self) -> dict[str, Any]:
        return {k: v if isinstance(v, tuple) else v.tolist() for k, v in vars(self).items()}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        categories = tuple(None if own is None else tuple(own) for own in stored["categories"])
        arrays = {k: np.array(v) for k, v in stored.items() if k not in ("names", "categories")}
        return cls(tuple(stored["names"]), categories, **arrays)


def _seen(labels: Categories, codes: NDArray[np.float64]) -> Categories:
    if labels is None:
        return None
    counts = np.bincount(codes[~np.isnan(codes)].astype(int), minlength=len(labels))
    least = [1 if label else max(1, _BLANK_SHARE * counts.sum()) for label in labels]
    return tuple(sorted(np.array(labels, object)[counts >= least]))


def _recoded(
    known: Known, raw: NDArray[np.float64], wanted: tuple[Categories, ...]
) -> NDArray[np.float64]:
    """A few rows can make a text column look like numbers, so each goes by its label."""
    coded = raw.copy()
    for column, own, theirs in zip(coded.T, known.categories, wanted, strict=False):
        if own is None and theirs is None:
            continue
        distinct, places = np.unique(column, return_inverse=True)
        labels = [label_of(x) if own is None or np.isnan(x) else own[int(x)] for x in distinct]
        column[:] = np.array([_code(label, theirs) for label in labels])[places]
    # A row that the table lacks is missing, even where an empty cell is a category.
    for column, before, own in zip(coded.T, raw.T, known.categories, strict=False):
        if own is not None:
            column[np.isnan(before)] = np.nan
    return coded


def _code(label: str, categories: Categories) -> float:
    if categories is None:
        try:
            return float(label)
        except ValueError:
            return math.nan
    return categories.index(label) if label in categories else UNSEEN if label else math.nan


def _features(
    column: NDArray[np.float64], categories: Categories, name: str, is_term: bool
) -> Iterator[tuple[int, float]]:
    distinct, counts = np.unique(column[~np.isnan(column)], return_counts=True)
    if len(distinct) < 2:
        return
    if is_term and name == YEARDAY:
        for harmonic in range(1, _HARMONICS + 1):
            yield from ((kind, 2 * math.pi * harmonic / _YEAR) for kind in (_SINE, _COSINE))
    elif categories is not None or (is_term and name in FIELDS):
        yield from ((_CATEGORY, code) for code in np.delete(distinct, counts.argmax()))
    else:
        yield _NUMBER, 0.0
