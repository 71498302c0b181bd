"""The data sets of one sweep: each read once, labelled apart, and split."""

import dataclasses
from collections.abc import Callable, Collection
from typing import Any

from tsjax.data import ReadOptions, Series, Splits, load, prepare
from tsjax.data.splitting import asked_splits, spelt
from tsjax.spec.editions import Conventions
from tsjax.spec.labels import Kept, file_digest
from tsjax.spec.own_code import Digests
from tsjax.spec.resolve import Data


class Sources:
    def __init__(
        self,
        read: ReadOptions | None,
        conventions: Conventions,
        split: Any,
        kept: Kept,
        say: Callable[[str], None],
        digests: Digests,
    ) -> None:
        """`split` is this sweep's, and `kept` what its folder has."""
        self._read, self._conventions = read or ReadOptions(), conventions
        self._split, self._kept, self._say, self._digests = split, kept, say, digests
        self._loaded: dict[object, Data] = {}
        self.splits: dict[str, str] = {}
        """By label: those that the user asked for, as text."""
        self.files: dict[str, str] = {}
        """By label: the `file_digest` of those that were read from a file."""
        self.reading: dict[str, dict[str, Any]] = {}
        """By label: the flags with which more data of its kind is to be read."""

    def get(self, source: Any, names: Collection[str] = ()) -> Data:
        """`names` are the channels that the sweep asks for."""
        key = source if isinstance(source, str) else id(source)
        if key not in self._loaded:
            series, file = self._load(source, {*names}, self._split), file_digest(source)
            file = None if series.benchmark else file
            taken = {data.label for data in self._loaded.values()}
            label = self._kept.label(series, file, taken)
            if file:
                self.files[label] = file
            if file and label != series.name:
                self._say(f"Another data set is called {series.name}, so {source} is {label}.")
            split = self._kept.splits.get(label) if self._split is None else self._split
            if self._split is None and split is not None:
                series = self._load(source, {*names}, split)
            if self._conventions.keeps_empty_steps and (old := self._kept.as_before(label, series)):
                self._say(f"{label}: The folder keeps its empty steps. A new one leaves them out.")
                series = old
            splits = None
            if split is not None:
                if self._split is None:
                    self._say(f"{label}: The folder keeps its --split {split}.")
                splits, self.splits[label] = asked_splits(series, split), spelt(split)
            self.reading[label] = self._flags(series)
            screens = (self._read.outliers or self._conventions.outliers) == "aside"
            tries = self._conventions.tries_calendar
            dataset = prepare(series, splits=splits, screens=screens, tries_calendar=tries)
            if dataset.splits.unscored and label in self._kept.labels:
                before = prepare(series, splits=Splits(*dataset.splits.ends))
                if before.fingerprint == self._kept.fingerprints.get(label):
                    self._say(f"{label}: The folder keeps its slightly longer validation split.")
                    dataset = before
            self._loaded[key] = Data(dataset, label, self._conventions, series, self._digests)
            if not tries:
                newest = prepare(series, splits=splits, screens=not screens, tries_calendar=True)
                self._loaded[key].is_outdated = any(
                    (newest.screening, newest.almanac, newest.encoder)
                )
        return self._loaded[key]

    def _load(self, source: Any, names: set[str], split: Any) -> Series:
        """Under `auto`, a target that only one of the two readings has decides between them."""

        def read(mode: Any) -> Series:
            return load(source, dataclasses.replace(self._read, series=mode), split=split)

        asked = self._read.series
        mode = self._conventions.series if asked in (None, "auto") else asked
        series = read(mode)
        if mode != "auto":
            return series
        others = names - {*series.channels}
        if series.panel:
            named = others | {name.rpartition("/")[0] for name in names}
            return read("joint") if named & {*series.panel.labels} else series
        if others & {*series.form.columns.values()}:
            self._say(f"{series.name}: Pooled the series, since --target names a value column.")
            return read("pooled")
        return series

    def _flags(self, series: Series) -> dict[str, Any]:
        flags = {name: value for name, value in self._read.given().items() if name != "series"}
        if series.known:
            flags["future"] = series.known.names
        if series.panel:
            flags["series"] = "pooled"
        # New data may have a single series, and then does not show which column names it.
        if series.form.ids and (series.panel or series.form.absent_is_zero):
            flags["id_column"] = ",".join(series.form.ids)
        return flags

    def every(self) -> list[Data]:
        """Every data set, and every version of one that was split anew for a horizon."""
        return [one for data in self._loaded.values() for one in (data, *data.resplit.values())]
