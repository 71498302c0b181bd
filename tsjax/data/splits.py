"""Where training, validation and test rows end."""

import dataclasses
from typing import Literal, Self

from tsjax.errors import unknown

Split = Literal["train", "val", "test"]
SPLITS: tuple[Split, ...] = ("train", "val", "test")

VALIDATION_FLOOR = 96
"""A user's series validates on at least this many rows, or on a fifth if that is fewer."""


@dataclasses.dataclass(frozen=True)
class Splits:
    train_end: int
    val_end: int
    test_end: int
    unscored: int = 0
    """So many rows before `val_end` are in no split, and serve only as the test's history."""

    @classmethod
    def by_ratio(cls, rows: int, train: float, test: float) -> Self:
        return cls(int(rows * train), rows - int(rows * test), rows)

    @classmethod
    def for_rows(cls, rows: int) -> Self:
        """7:1:2, moving towards 6:2:2 where a tenth would hold no horizon worth validating."""
        usual = cls.by_ratio(rows, 0.7, 0.2)
        floor = min(rows - usual.val_end, VALIDATION_FLOOR)
        return cls(min(usual.train_end, usual.val_end - floor), usual.val_end, rows)

    @staticmethod
    def never_tested(rows: int) -> int:
        """Unless a split is given, no horizon makes test rows of so many of the first `rows`."""
        return rows - rows // 4

    @property
    def ends(self) -> tuple[int, int, int]:
        return self.train_end, self.val_end, self.test_end

    def to_json(self) -> dict[str, int]:
        """It names `unscored` only if there are such rows, since fingerprints are made of it."""
        return {name: rows for name, rows in vars(self).items() if rows or name != "unscored"}

    def origins(self, split: Split, lookback: int, horizon: int) -> range:
        """First forecast rows of the windows whose targets all lie in `split`."""
        bounds = {
            "train": (0, self.train_end),
            "val": (self.train_end, self.val_end - self.unscored),
            "test": (self.val_end, self.test_end),
        }
        if split not in bounds:
            raise unknown("split", split, SPLITS)
        begin, end = bounds[split]
        return range(max(begin, lookback), end - horizon + 1)

    def has(self, split: Split) -> bool:
        """Whether it has rows. A short series may lack the test rows, or those and validation's."""
        return bool(self.origins(split, 0, 1))

    def hold(self, lookback: int, horizon: int) -> bool:
        """Whether every split has a window."""
        return all(self.origins(split, lookback, horizon) for split in SPLITS)
