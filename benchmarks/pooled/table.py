"""Print the tables of docs/pooled.md and docs/future.md from the result files.

python -m benchmarks.pooled.table
"""

from pathlib import Path

import pandas as pd

from benchmarks.portfolio.table import markdown

RESULTS = Path(__file__).parents[1] / "results" / "pooled"
NAMES = {
    "m4_hourly": "M4 hourly",
    "tourism_monthly": "Tourism monthly",
    "m3_quarterly": "M3 quarterly",
    "NP": "Nord Pool",
    "DE": "Germany",
}
MEMBERS = ("ridge", "tqnet", "ets", "theta", "seasonal_naive")
_SCORES = ["the portfolio", *(f"`{name}`" for name in MEMBERS)]


def _rows(name: str) -> list[dict]:
    return pd.read_csv(RESULTS / f"{name}.csv").to_dict("records")


def competitions() -> str:
    rows = [
        [
            NAMES[row["data"]],
            str(row["series"]),
            *(f"{row[name]:.3f}" for name in ("mase", *(f"alone_{m}" for m in MEMBERS))),
            f"{row['covered_80']:.0%} / {row['covered_95']:.0%}",
            f"{row['seconds']:.0f} s",
        ]
        for row in _rows("competitions")
    ]
    return markdown(["data", "series", *_SCORES, "80% / 95% cover", "time"], rows)


def growth() -> str:
    rows = [
        [
            *(f"{row[name]:,}" for name in ("series", "rows", "days")),
            *(
                f"{row[f'{command}_seconds']:,} s, {row[f'{command}_megabytes'] / 1000:.1f} GB"
                for command in ("sweep", "forecast")
            ),
        ]
        for row in _rows("growth")
    ]
    return markdown(["series", "rows", "span in days", "sweep", "forecast"], rows)


def prices() -> str:
    rows = [
        [
            NAMES[row["data"]],
            "both" if row["future"] else "none",
            *(f"{row[name]:.3f}" for name in ("portfolio", *MEMBERS)),
            f"{row['seconds']:.0f} s",
        ]
        for row in _rows("prices")
    ]
    return markdown(["market", "`--future`", *_SCORES, "time"], rows)


if __name__ == "__main__":
    print(competitions(), growth(), prices(), sep="\n\n")
