"""Measure how the default sweep and its forecast grow with the series, and with their distance.

    python -m benchmarks.pooled.growth FOLDER OUT.csv

Each command runs in a process of its own, with no compilation cache. The copies of M4 hourly's
series get noise of 1%, so that no two are equal.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import TSJAX, interleaved, machine
from benchmarks.pooled.competitions import read

CASES = ((1, 0), (1, 60), (10, 0), (10, 6))
"""Copies of the series, and the days by which each series starts later than the one before."""


def enlarged(table: pd.DataFrame, copies: int, days: int) -> pd.DataFrame:
    parts = [table.assign(unique_id=table["unique_id"] + f"-{copy}") for copy in range(copies)]
    made = pd.concat(parts, ignore_index=True)
    made["y"] = (made["y"] * np.random.default_rng(0).normal(1, 0.01, len(made))).round(2)
    made["ds"] += pd.to_timedelta(days * pd.factorize(made["unique_id"])[0], "D")
    return made


def main(folder: str, out: str) -> None:
    rows = []
    for copies, days in CASES:
        table = enlarged(read(Path(folder), "m4_hourly"), copies, days)
        row = {"series": table["unique_id"].nunique(), "rows": len(table)}
        row["days"] = (table["ds"].max() - table["ds"].min()).days
        with tempfile.TemporaryDirectory() as scratch:
            file, run, made = (f"{scratch}/{name}" for name in ("m4.csv", "run", "forecast.csv"))
            table.to_csv(file, index=False)
            del table
            for name, *arguments in (
                ("sweep", "--data", file, "--horizon", "48", "--out", run),
                ("forecast", run, "--layout", "long", "--level", "80", "--out", made),
            ):
                (usage,) = interleaved([[*TSJAX, name, *arguments]], [0.0])
                row[f"{name}_seconds"] = round(usage.seconds)
                row[f"{name}_megabytes"] = round(usage.peak_megabytes)
        rows.append(row)
        pd.DataFrame(rows).assign(machine=machine()).to_csv(out, index=False)


if __name__ == "__main__":
    main(*sys.argv[1:])
