"""Score the default forecast, and ETS and Theta alone, on a folder of tasks.

    python -m benchmarks.portfolio.ours FOLDER OUT.csv

One sweep sees the rows before the first origin. It is told the horizon and nothing else, and it is
not fitted again at the later origins.
"""

import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

import tsjax
from benchmarks.portfolio.tasks import Task, read_tasks

LEVELS = (80, 95)


def _sweep(task: Task, out: Path, model: str | None) -> tsjax.Run:
    quiet = {"progress": False, "report": False}
    seen = task.frame[: task.origins[0]]
    return tsjax.sweep(seen, model=model, horizon=task.horizon, refit=True, out=out, **quiet)


def _forecasts(task: Task, run: tsjax.Run, levels: tuple[int, ...] = ()) -> pd.DataFrame:
    made = (run.forecast(task.frame[:end], level=levels, quiet=True) for end in task.origins)
    return pd.concat(made)


def scores(task: Task, folder: Path) -> dict[str, float]:
    start = time.perf_counter()
    run = _sweep(task, folder / "portfolio", None)
    row = {"seconds": time.perf_counter() - start}
    made, truth = _forecasts(task, run, LEVELS), task.frame["y"][task.origins[0] :].to_numpy()
    row["portfolio"] = task.mase(made["y"].to_numpy())
    for level in LEVELS:
        inside = (made[f"y-lo-{level}"] <= truth) & (truth <= made[f"y-hi-{level}"])
        row[f"covered_{level}"] = inside.mean()
    for model in ("ets", "theta"):
        row[model] = task.mase(
            _forecasts(task, _sweep(task, folder / model, model))["y"].to_numpy()
        )
    return row


def main(folder: str, out: str) -> None:
    rows = {}
    for task in read_tasks(Path(folder)):
        with tempfile.TemporaryDirectory() as scratch:
            rows[task.name] = scores(task, Path(scratch))
        pd.DataFrame(rows).T.round(4).to_csv(out, index_label="task")


if __name__ == "__main__":
    main(*sys.argv[1:])
