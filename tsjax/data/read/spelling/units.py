"""Units that differ only in size, like MiB and GiB, or the k and M of large counts."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Sizes = dict[str, float]
"""A family of units, with the size of each."""

_LARGE = {"": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9, "T": 1e12, "P": 1e15}
_SMALL = {"m": 1e-3, "µ": 1e-6, "μ": 1e-6, "u": 1e-6, "n": 1e-9}
_BINARY = {f"{letter}i": 1024.0 ** (power + 1) for power, letter in enumerate("KMGTP")}
_METRIC = _LARGE | _SMALL


def _prefixed(prefixes: Sizes, *bases: str) -> Sizes:
    return {prefix + base: size for prefix, size in prefixes.items() for base in bases}


def _spelt(size: float, names: str) -> Sizes:
    return dict.fromkeys(names.split(), size)


_COUNTS = (
    {"": 1.0}
    | _spelt(1e3, "k K Tsd")
    | _spelt(1e6, "M m mn MM Mio")
    | _spelt(1e9, "B b bn Bn G Mrd")
    | _spelt(1e12, "T tn")
)
_FAMILIES: tuple[Sizes, ...] = (
    _COUNTS,
    {"": 1.0} | _BINARY,
    {"B": 1.0} | {prefix[0]: size for prefix, size in _BINARY.items()},  # As `du -h` has them.
    _prefixed(_LARGE | _BINARY, "B") | _spelt(1, "byte bytes Bytes") | {"kiB": 1024.0},
    _prefixed(_LARGE | _BINARY, "b", "bit", "bits"),
    *(_prefixed(_LARGE, base) for base in ("bps", "Bps")),
    *(_prefixed(_METRIC, base) for base in ("W", "Wh", "Wp", "VA", "V", "A", "Ah", "J", "Hz")),
    *(_prefixed(_METRIC, base) for base in ("N", "S", "Sv", "mol", "cal")),
    _prefixed(_METRIC, "var", "VAr", "VAR"),
    _prefixed(_METRIC | {"h": 100.0}, "Pa") | {"bar": 1e5, "mbar": 100.0},
    _prefixed(_METRIC, "g") | {"t": 1e6, "kt": 1e9, "Mt": 1e12},
    _prefixed(_SMALL | {"": 1.0, "c": 0.01, "k": 1e3}, "m"),
    _prefixed(_METRIC | {"c": 0.01, "d": 0.1, "h": 100.0}, "l", "L"),
    _prefixed(_SMALL | {"": 1.0}, "s", "sec", "secs")
    | _spelt(60, "m min mins")
    | _spelt(3600, "h hr hrs hour hours")
    | _spelt(86_400, "d day days"),
)
# A letter that makes a number so many times larger than any plain one is no multiplier.
_FARTHEST_SUFFIX = 100


class Scale(NamedTuple):
    """How a column is read: its values are in `unit`, and a cell may have any of the `sizes`."""

    unit: str
    sizes: Sizes

    def factors(self, units: pd.Series) -> NDArray[np.float64]:
        """NaN for a unit of another kind. A number without one is in the column's own."""
        sizes = {"": self.sizes[self.unit]} | self.sizes
        return units.map(sizes).to_numpy(np.float64) / self.sizes[self.unit]


def common_scale(
    units: pd.Series, numbers: NDArray[np.float64], early: NDArray[np.bool_], wanted: str | None
) -> tuple[str, NDArray[np.float64]]:
    """The column's unit, and the factor that brings each of its `numbers` to that unit.

    `units` has "" for a plain number and NaN where there is none. The `early` cells choose the
    unit, unless they can be given in the `wanted` one.
    """
    whole = _scale(units, numbers, wanted)
    first = _scale(units[early], numbers[early], wanted) if units[early].count() else whole
    unit = wanted if wanted is not None and wanted in first.sizes else first.unit
    later = whole if unit in whole.sizes else first
    before, after = (
        scale.factors(units) * (scale.sizes[scale.unit] / scale.sizes[unit])
        for scale in (first, later)
    )
    return unit, np.where(early, before, after)


def _scale(units: pd.Series, numbers: NDArray[np.float64], wanted: str | None) -> Scale:
    counts = units.value_counts()
    named = counts.drop("", errors="ignore")
    plain = Scale("", {"": 1.0})
    if named.empty:
        return plain
    usual, magnitudes = str(named.index[0]), np.abs(np.where(numbers == 0, np.nan, numbers))

    def merit(sizes: Sizes) -> tuple[int, bool, int]:
        # Whether B is a byte or a billion shows in how far it lies from the K or the M beside it.
        spread = np.log10(units.map(sizes).astype(float) * magnitudes).std()
        covered = named[named.index.isin(sizes)].sum()
        return covered, wanted in sizes, -round(np.nan_to_num(spread) / 2)

    sizes = max(_families(usual), key=merit, default={usual: 1.0})
    own = named[named.index.isin(sizes)]
    if "" in sizes:
        sized = units.map(sizes).astype(float) * magnitudes
        largest, least = sized[units == ""].max(), sized[units.isin(own.index)].min()
        is_mixed = len(own) > 1 if np.isnan(largest) else least <= _FARTHEST_SUFFIX * largest
        if is_mixed or (wanted == "" and np.isnan(largest)):
            return Scale("", sizes)
        sizes = {unit: size for unit, size in sizes.items() if unit}
    # Among plain numbers, a stray `5 MW` is on an unknown scale.
    return Scale(usual, sizes) if own.sum() > counts.sum() / 2 else plain


def _families(unit: str) -> list[Sizes]:
    """Those that have this unit, which may be a rate like MB/s."""
    amount, per, rest = unit.partition("/")
    families = (family for family in _FAMILIES if amount in family)
    return [{name + per + rest: size for name, size in own.items()} for own in families]
