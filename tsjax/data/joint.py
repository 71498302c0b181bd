"""Joint channels as a panel of one series, split and standardised as the papers do."""

import bisect
import dataclasses
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tsjax.data.benchmarks import BENCHMARKS
from tsjax.data.scheme import Scheme
from tsjax.data.series import Series
from tsjax.data.splits import SPLITS, Split, Splits
from tsjax.data.windows import Line
from tsjax.errors import UserError
from tsjax.wording import listed


@dataclasses.dataclass(frozen=True, eq=False)
class Joint(Scheme):
    """Every window has its whole look-back, and all its targets lie in one split."""

    unscored: int = 0
    """As in `Splits`."""

    metric = "mse"
    stands_alone = False
    most_horizons = np.inf

    @property
    def tape(self) -> Line:
        return Line()

    def origins(self, split: Split, horizon: int, lookback: int = 0) -> range:
        return Splits(*self.typical.ends, self.unscored).origins(split, lookback, horizon)

    def least_targets(self, horizon: int) -> int:
        return horizon

    def scaling(self, values: Any, panel: Any) -> tuple[Any, Any]:
        return self.shift, self.scale

    def index(self, split: Split) -> slice:
        rows = self.origins(split, 1)
        return slice(rows.start, rows.stop)

    def require(
        self,
        series: Series,
        observed: NDArray[np.bool_] | None,
        lookback: int,
        horizon: int,
        trains: bool,
    ) -> None:
        used = [s for s in SPLITS if self.typical.has(s) and (trains or s != "train")]
        windows = {split: self.origins(split, horizon, lookback) for split in used}
        if not all(windows.values()) or lookback > self.typical.train_end:
            raise UserError(_too_short(series, self.typical, lookback, horizon, trains))
        for split, origins in windows.items():
            first, end = origins[0], origins[-1] + horizon
            if observed is not None and not observed[first:end].any():
                raise UserError(
                    f"{series.name} has no observed value among its {split} targets, from "
                    f"{series.label(first)} to {series.label(end - 1)}. Cut the data to "
                    "a stretch without so long a gap."
                )


def usual_splits(series: Series) -> Splits:
    rows = len(series.values)
    return BENCHMARKS[series.benchmark].splits(rows) if series.benchmark else Splits.for_rows(rows)


def trainable(series: Series, train_end: int, required: bool) -> Series:
    """The series without channels that lack training values. If `required`, those are refused."""
    unseen = np.isnan(series.values[:train_end]).all(axis=0)
    if not unseen.any():
        return series
    names = np.array(series.channels, dtype=object)
    end = series.label(train_end - 1)
    problem = f"no value in the training rows, which end at {end}: {listed(names[unseen])}"
    if required or unseen.all():
        raise UserError(f"{series.name} has {problem}. Give data that starts where they do.")
    kept = series.select(list(names[~unseen]))
    notes, left_out = f"Left out channels with {problem}.", (*kept.left_out, *names[unseen])
    return dataclasses.replace(kept, notes=(*kept.notes, notes), left_out=left_out)


def _too_short(series: Series, splits: Splits, lookback: int, horizon: int, trains: bool) -> str:
    train = splits.train_end
    val, test = splits.val_end - train, splits.test_end - splits.val_end
    is_usual = splits == usual_splits(series)
    message = (
        f"Look-back {lookback} with horizon {horizon} needs {lookback + trains * horizon:,} "
        f"training rows and {horizon:,} rows {'each ' if test else ''}for validation"
        f"{' and test' if test else ''}"
    )
    if series.benchmark is None and is_usual and trains:
        message += f", {_rows_needed(lookback, horizon):,} rows in all"
    message += (
        f". {series.name} has {splits.test_end:,} rows, split {train:,} / {val:,} / {test:,}. "
    )
    longest = min(train - lookback if trains else horizon, val or horizon, test or horizon)
    if longest < 1 or lookback > train:
        return message + "Use a shorter --lookback or more data."
    other = "" if is_usual else ", or another --split"
    return message + f"At this --lookback, use a --horizon of at most {longest}{other}."


def _rows_needed(lookback: int, horizon: int) -> int:
    def enough(rows: int) -> bool:
        # Rounding makes the validation share waver by a row, so look a full cycle of it ahead.
        return all(Splits.for_rows(rows + more).hold(lookback, horizon) for more in range(10))

    return bisect.bisect_left(range(12 * (lookback + horizon) + 12), True, key=enough)
