"""Draw single series to design the default forecast on, without any competition's test rows.

    python -m benchmarks.portfolio.tasks FOLDER [--draw design|check] [--skip OTHER_FOLDER]

A folder of tasks has a file of `ds` and `y` for each, and tasks.csv with its horizon, seasons and
number of origins. The two draws share no series. The sources are read from TSJAX_DATA_DIR.
"""

import argparse
import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

DRAWS = ("design", "check")


class Kind(NamedTuple):
    horizon: int
    seasons: str
    origins: int
    count: int


COMPETITIONS = {
    "m3_quarterly": Kind(8, "4", 1, 120),
    "tourism_monthly": Kind(24, "12", 1, 80),
    "m4_hourly": Kind(48, "24 168", 2, 50),
}
# The competitions have no series of over a thousand rows, so some columns of these stand in.
LONG = {
    "ETTh1": Kind(24, "24 168", 28, 3),
    "epf_DE": Kind(24, "24 168", 28, 1),
    "national_illness": Kind(13, "52", 8, 3),
}
_MOST_ROWS = 8000


class Task(NamedTuple):
    name: str
    frame: pd.DataFrame
    horizon: int
    seasons: list[int]
    origins: list[int]
    """The rows at which the forecasts begin. The first is how many rows are fitted."""

    def mase(self, forecast: np.ndarray) -> float:
        y, lag = self.frame["y"].to_numpy(), self.seasons[0]
        seen, truth = y[: self.origins[0]], y[self.origins[0] :]
        return float(np.abs(forecast - truth).mean() / np.abs(seen[lag:] - seen[:-lag]).mean())


def read_tasks(folder: Path) -> Iterator[Task]:
    for row in pd.read_csv(folder / "tasks.csv", dtype={"seasons": str}).itertuples():
        frame = pd.read_csv(folder / f"{row.task}.csv", parse_dates=["ds"])
        origins = [len(frame) - row.horizon * back for back in range(row.origins, 0, -1)]
        yield Task(row.task, frame, row.horizon, list(map(int, row.seasons.split())), origins)


def _drawn(data: Path, draw: int, skipped: set[str]) -> Iterator[tuple[str, pd.DataFrame, Kind]]:
    for source, kind in COMPETITIONS.items():
        series = dict(list(pd.read_csv(data / f"{source}.csv.gz").groupby("unique_id")))
        names = [name for name in series if f"{source}_{name}" not in skipped]
        for name in np.random.RandomState(0).permutation(names)[draw::2][: kind.count]:
            yield f"{source}_{name}", series[name][["ds", "y"]][: -kind.horizon], kind
    for source, kind in LONG.items():
        table = pd.read_csv(data / f"{source}.csv")
        table = table[: min(_MOST_ROWS, len(table) * 4 // 5)]
        for place in range(table.shape[1] - 1 - draw, 0, -2)[: kind.count]:
            frame = table.iloc[:, [0, place]].set_axis(["ds", "y"], axis=1)
            yield f"{source}_{place}", frame, kind


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--draw", choices=DRAWS, default=DRAWS[0])
    parser.add_argument("--skip", type=Path, help="A folder of tasks whose series to leave out.")
    given = parser.parse_args()
    skipped = set(pd.read_csv(given.skip / "tasks.csv")["task"]) if given.skip else set()
    given.folder.mkdir(parents=True, exist_ok=True)
    rows = []
    data = Path(os.environ["TSJAX_DATA_DIR"])
    for name, frame, kind in _drawn(data, DRAWS.index(given.draw), skipped):
        frame.to_csv(given.folder / f"{name}.csv", index=False)
        rows.append((name, kind.horizon, kind.seasons, kind.origins))
    table = pd.DataFrame(rows, columns=["task", "horizon", "seasons", "origins"])
    table.to_csv(given.folder / "tasks.csv", index=False)


if __name__ == "__main__":
    main()
