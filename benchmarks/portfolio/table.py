"""Print the tables of docs/portfolio.md from the result files.

python -m benchmarks.portfolio.table
"""

from pathlib import Path

import numpy as np
import pandas as pd

RESULTS = Path(__file__).parents[1] / "results" / "portfolio"
KINDS = {"m3_quarterly": "M3 quarterly", "tourism": "Tourism monthly", "m4_hourly": "M4 hourly"}
MODELS = {
    "portfolio": "the portfolio",
    "ets": "`ets`",
    "theta": "`theta`",
    "ets_or_mstl": "AutoETS or MSTL",
    "auto_theta": "AutoTheta",
    "classical_mean": "their mean",
}


def _read(name: str) -> pd.DataFrame:
    ours, peers = (pd.read_csv(RESULTS / f"{name}-{w}.csv", index_col=0) for w in ("ours", "peers"))
    return ours.join(peers, how="outer")


def _row(name: str, tasks: pd.DataFrame) -> list[str]:
    ratios = tasks[list(MODELS)].div(tasks["seasonal_naive"], axis=0)
    means = np.exp(np.log(ratios).mean(skipna=False))
    covered = " / ".join(f"{tasks[f'covered_{level}'].mean():.0%}" for level in (80, 95))
    return [name, str(len(tasks)), *(f"{mean:.3f}" for mean in means), covered]


def markdown(header: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))


def render() -> str:
    check = _read("check")
    kinds = [next((v for k, v in KINDS.items() if t.startswith(k)), "longer") for t in check.index]
    rows = [_row("the reference set", _read("reference")), _row("the check draw", check)]
    rows += [_row(f"of those, {kind}", tasks) for kind, tasks in check.groupby(kinds)]
    return markdown(["series", "count", *MODELS.values(), "80% / 95% cover"], rows)


if __name__ == "__main__":
    print(render())
