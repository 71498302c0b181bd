"""Score the default forecast of three competitions' pooled series.

    python -m benchmarks.pooled.competitions FOLDER OUT.csv [--inner] [--model NAME]

The sweep and the forecast see no test row. `--inner` drops the test rows and scores on the rows
before them instead, which is where settings are chosen.
"""

import argparse
import tempfile
import time
from pathlib import Path

import pandas as pd

import tsjax
from benchmarks.common import machine

COMPETITIONS = {"m4_hourly": (48, 24), "tourism_monthly": (24, 12), "m3_quarterly": (8, 4)}
"""Each one's horizon, and the lag of its MASE."""


def read(folder: Path, name: str) -> pd.DataFrame:
    return pd.read_csv(folder / f"{name}.csv.gz", parse_dates=["ds"])


def held_out(table: pd.DataFrame, rows: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The table without the last rows of each series, and those rows."""
    is_last = table.groupby("unique_id").cumcount(ascending=False) < rows
    return table[~is_last], table[is_last]


def mase(seen: pd.DataFrame, truth: pd.DataFrame, forecast: pd.DataFrame, lag: int) -> float:
    scale = seen.groupby("unique_id")["y"].diff(lag).abs().groupby(seen["unique_id"]).mean()
    both = truth.merge(forecast, "left", ["unique_id", "ds"], suffixes=("", "_made"))
    errors = (both["y"] - both["y_made"]).abs().groupby(both["unique_id"])
    return float((errors.agg(lambda own: own.mean(skipna=False)) / scale).mean(skipna=False))


def seasonal_naive(seen: pd.DataFrame, truth: pd.DataFrame, lag: int) -> pd.DataFrame:
    last = held_out(seen, lag)[1].assign(phase=lambda t: t.groupby("unique_id").cumcount())
    phases = truth.assign(phase=truth.groupby("unique_id").cumcount() % lag).drop(columns="y")
    return phases.merge(last.drop(columns="ds"))


def scores(table: pd.DataFrame, horizon: int, lag: int, out: Path, model: str | None) -> dict:
    seen, truth = held_out(table, horizon)
    start = time.perf_counter()
    run = tsjax.sweep(seen, horizon=horizon, model=model, refit=True, out=out)
    row = {"series": seen["unique_id"].nunique(), "seconds": time.perf_counter() - start}
    made = run.forecast(layout="long", level=[80, 95])
    row["mase"] = mase(seen, truth, made, lag)
    row["seasonal_naive"] = mase(seen, truth, seasonal_naive(seen, truth, lag), lag)
    both = truth.merge(made.drop(columns="y"))
    for level in (80, 95):
        inside = both["y"].between(both[f"y-lo-{level}"], both[f"y-hi-{level}"])
        row[f"covered_{level}"] = inside.mean()
    for group in run.ranked():
        alone = run.forecast(layout="long", trial=group[0].id, quiet=True)
        row[f"alone_{group[0].model_name}"] = row.get(
            f"alone_{group[0].model_name}", mase(seen, truth, alone, lag)
        )
    print(run)
    return row


def arguments(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("folder", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--inner", action="store_true")
    return parser


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--model")
    parser.add_argument("--only", choices=COMPETITIONS)
    asked, rows = parser.parse_args(), {}
    for name in [asked.only] if asked.only else COMPETITIONS:
        table, (horizon, lag) = read(asked.folder, name), COMPETITIONS[name]
        table = held_out(table, horizon)[0] if asked.inner else table
        with tempfile.TemporaryDirectory() as scratch:
            rows[name] = scores(table, horizon, lag, Path(scratch) / "run", asked.model)
        results = pd.DataFrame.from_dict(rows, orient="index").round(4)
        results.assign(machine=machine()).to_csv(asked.out, index_label="data")


if __name__ == "__main__":
    main()
