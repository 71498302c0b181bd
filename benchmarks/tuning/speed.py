"""Whole processes: a search and its winner's seeds, in tsjax and in Optuna with the PyTorch peer.

python -m benchmarks.tuning.speed [ROUNDS]

Both tune TQNet on ILI over the same space, and take turns on the machine. tsjax starts without
cached programs. It writes benchmarks/results/tuning/speed.csv.
"""

import json
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import tsjax
from benchmarks.common import TSJAX, interleaved, machine, require_same_device
from benchmarks.grids import described, flags
from benchmarks.torch_sweep import DEVICE
from benchmarks.tuning.table import RESULTS
from tsjax.engine.runtime import cores
from tsjax.search.halving import rung
from tsjax.tuning import Tuning

ASKED: dict[str, list[Any]] = {
    "model": ["tqnet"],
    "data": ["ILI"],
    "horizon": [24],
    "seed": [2024, 2025, 2026, 2027],
    "train.average": [0.0],  # The peer does not average its weights.
}


def peer_command(folder: Path) -> list[str]:
    tuning = Tuning.of(None, None, None, ASKED, None)
    (candidates,), (dataset,) = tuning.searches, tuning.grid.datasets.values()
    recipe, space = candidates.trials[0], candidates.search.space
    search = {
        "recipe": described(recipe, dataset),
        "space": {name: (one.low, one.high, one.is_log) for name, one in space.items()},
        "budget": candidates.search.rules.budget,
        "first_rung": rung(recipe, 0),
        "seeds": ASKED["seed"],
    }
    np.save(folder / "values.npy", dataset.values)
    (folder / "search.json").write_text(json.dumps(search))
    return [sys.executable, "-m", "benchmarks.tuning.peer", str(folder), str(cores())]


def one_round(folder: Path) -> Iterator[dict[str, Any]]:
    ours = [*TSJAX, "tune", *flags(ASKED), "--no-report", "--out", str(folder / "run")]
    usages = interleaved([ours, peer_command(folder)], turns=[2, 4])
    run = tsjax.load(folder / "run")
    search, seeds = run.search, [json.loads(f.read_text()) for f in folder.glob("result-*.json")]
    best = search.query("winner")["val_mse"].item()
    found = {"candidates": len(search), "epochs": search["epochs"].sum(), "val_mse": best}
    theirs = json.loads((folder / "found.json").read_text())
    sides = ("tsjax", found, run.results), ("optuna", theirs, pd.DataFrame(seeds))
    for (side, searched, winners), usage in zip(sides, usages, strict=True):
        timed = {"winner_epochs": winners["epochs"].sum(), "seconds": round(usage.seconds, 1)}
        yield {"side": side, **searched, **timed, "machine": machine()}


def main(rounds: str = "3") -> None:
    require_same_device(DEVICE)
    rows = []
    for _ in range(int(rounds)):
        with tempfile.TemporaryDirectory() as scratch:
            rows += one_round(Path(scratch))
    table = pd.DataFrame(rows).round({"val_mse": 5})
    table.to_csv(RESULTS / "speed.csv", index=False)
    print(table.drop(columns="machine"))


if __name__ == "__main__":
    main(*sys.argv[1:])
