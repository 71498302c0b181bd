"""Score the default forecast of day-ahead electricity prices, with and without the known inputs.

    python -m benchmarks.pooled.prices FOLDER OUT.csv [--inner]

`--inner` drops the test rows and splits the rest anew, which is where settings are chosen.
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import tsjax
from benchmarks.common import machine
from benchmarks.pooled.competitions import arguments

MARKETS, TARGET, HORIZON = ("NP", "DE"), "OT", 24


def scores(table: pd.DataFrame, future: list[str] | None, out: Path) -> dict[str, float]:
    start = time.perf_counter()
    run = tsjax.sweep(table, target=TARGET, future=future, horizon=HORIZON, out=out)
    row = {"seconds": time.perf_counter() - start}
    made = run.predictions()
    row["portfolio"] = float(np.square(made.forecast - made.target, dtype=float).mean())
    for trial, *_ in run.ranked():
        row.setdefault(trial.model_name, run.records[trial.id].test_mse)
    print(run)
    return row


def main() -> None:
    asked, rows = arguments(__doc__).parse_args(), {}
    for is_known in (True, False):
        for market in MARKETS:
            table = pd.read_csv(asked.folder / f"epf_{market}.csv")
            table = table[: len(table) - int(0.2 * len(table))] if asked.inner else table
            future = list(table.columns.drop(["date", TARGET])) if is_known else None
            with tempfile.TemporaryDirectory() as scratch:
                rows[market, is_known] = scores(table, future, Path(scratch) / "run")
            results = pd.DataFrame.from_dict(rows, orient="index").round(4)
            results.assign(machine=machine()).to_csv(asked.out, index_label=["data", "future"])


if __name__ == "__main__":
    main()
