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
OURS = {"tsjax": [], "tsjax-whole": ["--no-prune"]}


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


def searched_in(folder: Path) -> tuple[dict[str, Any], pd.DataFrame]:
    """What tsjax's search found, and its winner's results."""
    run = tsjax.load(folder)
    search = run.search
    best = search.query("winner")["val_mse"].item()
    found = {"candidates": len(search), "epochs": search["epochs"].sum(), "val_mse": best}
    return found, run.results


def one_round(folder: Path) -> Iterator[dict[str, Any]]:
    tune = [*TSJAX, "tune", *flags(ASKED), "--no-report"]
    ours = [[*tune, *own, "--out", str(folder / side)] for side, own in OURS.items()]
    usages = interleaved([*ours, peer_command(folder)], turns=[2, 3, 2])
    seeds = pd.DataFrame(json.loads(file.read_text()) for file in folder.glob("result-*.json"))
    sides = {side: searched_in(folder / side) for side in OURS}
    sides["optuna"] = json.loads((folder / "found.json").read_text()), seeds
    for (side, (found, winners)), usage in zip(sides.items(), usages, strict=True):
        won = {"winner_epochs": winners["epochs"].sum(), "winner_mse": winners["val_mse"].mean()}
        timed = {"seconds": round(usage.seconds, 1), "machine": machine()}
        yield {"side": side, **found, **won, **timed}


def main(rounds: str = "5") -> None:
    require_same_device(DEVICE)
    rows = []
    for _ in range(int(rounds)):
        with tempfile.TemporaryDirectory() as scratch:
            rows += one_round(Path(scratch))
    table = pd.DataFrame(rows).round({"val_mse": 5, "winner_mse": 5})
    table.to_csv(RESULTS / "speed.csv", index=False)
    print(table.drop(columns="machine"))


if __name__ == "__main__":
    main(*sys.argv[1:])
