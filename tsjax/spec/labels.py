"""What a run folder knows of its data and code, so that a sweep adds to them and replaces none."""

import dataclasses
import hashlib
import itertools
import os
from collections.abc import Callable, Collection, Mapping
from pathlib import Path

import numpy as np

from tsjax.data import Series
from tsjax.paths import expanded_path

_ROWS_ASKED = 20


def file_digest(source: object) -> str | None:
    """Tells files apart by their place, without recording it. None for any other source."""
    if not isinstance(source, str | os.PathLike) or not (path := expanded_path(source)).is_file():
        return None
    return place_digest(path.resolve())


def place_digest(path: str | Path) -> str:
    """Stands for a path that is not to be recorded."""
    return hashlib.sha256(os.fsencode(path)).hexdigest()[:16]


@dataclasses.dataclass(frozen=True)
class Kept:
    """What a folder has of each label's data and of the user's code. A new folder has nothing."""

    splits: Mapping[str, str] = dataclasses.field(default_factory=dict)
    files: Mapping[str, str] = dataclasses.field(default_factory=dict)
    """The `file_digest` that each was last read from. Earlier releases recorded none."""
    labels: Collection[str] = ()
    series: Callable[[str], Series | None] = lambda label: None
    """None if it is damaged."""
    fingerprints: Mapping[str, str] = dataclasses.field(default_factory=dict)
    code: Mapping[str, str] = dataclasses.field(default_factory=dict)
    """The newest digest of each piece of the user's code."""
    code_files: Mapping[str, Collection[str]] = dataclasses.field(default_factory=dict)
    """The `places` of the file that a piece was last named in."""
    places: Callable[[Path], set[str]] = lambda file: set()
    early_code: frozenset[str] = frozenset()
    """As in `Digests`."""

    def label(self, series: Series, file: str | None, taken: Collection[str]) -> str:
        """The label that the folder has for this data, or else its name, numbered if need be."""
        numbered = (f"{series.name} ({n})" for n in itertools.count(2))
        names = (name for name in itertools.chain([series.name], numbered) if name not in taken)
        if file is None:
            return next(names)
        known = [
            label for label in self.labels if label not in taken and _is_of(label, series.name)
        ]
        same = itertools.chain(
            (label for label in known if self.files.get(label) == file),
            (label for label in known if self._holds(label, series)),
        )
        return next(same, None) or next(name for name in names if name not in self.labels)

    def as_before(self, label: str, series: Series) -> Series | None:
        """The stored series, if it differs from this one only in which empty steps it has."""
        old = self.series(label) if label in self.labels else None
        if not (old and old.channels == series.channels and old.clock and series.clock):
            return None
        if old.known or series.known or old.panel or series.panel or old.clock.opening:
            return None
        rows = [np.flatnonzero(~np.isnan(own.values).all(axis=1)) for own in (old, series)]
        is_same = np.array_equal(old.values[rows[0]], series.values[rows[1]], equal_nan=True)
        is_same = is_same and old.clock.at(rows[0]).equals(series.clock.at(rows[1]))
        return old if is_same and len(old.values) != len(series.values) else None

    def _holds(self, label: str, series: Series) -> bool:
        """For a file that has moved. If its old place is unknown, it may have grown as well."""
        if (old := self.series(label)) is None:
            return label not in self.files
        if label in self.files:
            return np.array_equal(old.values, series.values, equal_nan=True)
        # An earlier release may have laid the same values out otherwise, so rows are not compared.
        before, now = (own.values[~np.isnan(own.values)] for own in (old, series))
        values, counts = np.unique(before, return_counts=True)
        now = np.sort(now)
        found = np.searchsorted(now, values, "right") - np.searchsorted(now, values)
        is_begun_alike = np.array_equal(old.values[:_ROWS_ASKED], series.values[:_ROWS_ASKED], True)
        is_varied = len(values) > len(before) / 10
        return is_begun_alike or (is_varied and np.minimum(found, counts).sum() > 0.8 * len(before))


def _is_of(label: str, name: str) -> bool:
    return label == name or (
        label.startswith(f"{name} (") and label[len(name) + 2 : -1].isdecimal()
    )
