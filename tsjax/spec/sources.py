"""The data sets of one sweep: each read once, labelled apart, and split."""

import itertools
from collections.abc import Callable, Mapping
from typing import Any

from tsjax.data import ReadOptions, load, prepare
from tsjax.data.splitting import asked_splits, spelt
from tsjax.spec.resolve import Data


class Sources:
    def __init__(
        self,
        read: ReadOptions | None,
        edition: int,
        split: Any,
        kept: Mapping[str, str],
        say: Callable[[str], None],
    ) -> None:
        """`split` is this sweep's, and `kept` has those that its folder's labels were given."""
        self._read, self._edition, self._split, self._kept = read, edition, split, kept
        self._say = say
        self._loaded: dict[object, Data] = {}
        self.splits: dict[str, str] = {}
        """By label: those that the user asked for, as text."""

    def get(self, source: Any) -> Data:
        key = source if isinstance(source, str) else id(source)
        if key not in self._loaded:
            series, taken = load(source, self._read), {data.label for data in self._loaded.values()}
            numbered = (f"{series.name} ({n})" for n in itertools.count(2))
            label = next(x for x in itertools.chain([series.name], numbered) if x not in taken)
            split, splits = self._kept.get(label) if self._split is None else self._split, None
            if split is not None:
                if self._split is None:
                    self._say(f"{label}: The folder keeps its --split {split}.")
                splits, self.splits[label] = asked_splits(series, split), spelt(split)
            self._loaded[key] = Data(prepare(series, splits=splits), label, self._edition, series)
        return self._loaded[key]

    def every(self) -> list[Data]:
        """Also as they were split anew for some horizons."""
        return [own for data in self._loaded.values() for own in (data, *data.resplit.values())]
