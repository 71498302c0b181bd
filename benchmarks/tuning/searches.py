"""The recorded searches on ETTh1, which resume in DIR.

python -m benchmarks.tuning.searches DIR [NAME...]

Each writes its candidates to benchmarks/results/tuning/NAME.csv.
"""

import sys
from pathlib import Path
from typing import Any

import tsjax
from benchmarks.accuracy.studies import THREE
from benchmarks.tuning.table import RESULTS

SEARCHES: dict[str, dict[str, Any]] = {
    "tqnet-halved": {"model": "tqnet", "horizon": 96},
    "tqnet-whole": {"model": "tqnet", "horizon": 96, "prune": False},
    # It starts from the recipe of the other ETT sets, since its winners are now ETTh1's own.
    "ctpnet": {"model": "ctpnet", "horizon": "paper", "recipe": "ETTh2", "seed": THREE}
    | {"set": {"train.average": [0, 0.99, 0.998]}},
}


def main(folder: str, *names: str) -> None:
    for name in names or SEARCHES:
        run = tsjax.tune("ETTh1", **SEARCHES[name], budget=32, out=Path(folder, name), report=False)
        table = run.search.drop(columns=["trial", "reason"]).round({"val_mse": 6, "val_mae": 6})
        table.to_csv(RESULTS / f"{name}.csv", index=False)


if __name__ == "__main__":
    main(*sys.argv[1:])
