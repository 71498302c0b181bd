"""Whole processes, with start-up, compilation and checkpoints: a grid in tsjax and in PyTorch.

python -m benchmarks.grids etth1|ili [DIR]

The peer imports PyTorch once, and on a CPU trains a trial on each core. Both take turns on the
machine.
DIR, which must be new, keeps what they wrote; tsjax's run folder is DIR/run.
"""

import json
import os
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.common import TSJAX, interleaved, machine, require_same_device
from benchmarks.torch_sweep import DEVICE
from tsjax.data import Dataset
from tsjax.engine.runtime import cores
from tsjax.spec.grid import expand
from tsjax.spec.trial import Trial

GRIDS: dict[str, dict[str, list[Any]]] = {
    "etth1": {
        "model": ["tqnet"],
        "data": ["ETTh1"],
        "horizon": [96, 192, 336, 720],
        "seed": [2024, 2025, 2026],
    },
    "ili": {
        "model": ["dlinear"],
        "data": ["ILI"],
        "horizon": [24],
        "lr": [1e-3, 3e-3, 1e-2, 3e-2],
        "seed": list(range(16)),
        "train.average": [0.0],  # The peer does not average its weights.
    },
}


def flags(grid: dict[str, list[Any]]) -> list[str]:
    given = (f"{name}={','.join(map(str, values))}" for name, values in grid.items())
    return [f"--set={each}" if each.startswith("train.") else f"--{each}" for each in given]


def described(trial: Trial, dataset: Dataset) -> dict[str, Any]:
    """A trial as the peer reads it."""
    spans = [trial.origins(dataset, split) for split in ("train", "val", "test")]
    schedule = trial.schedule(*trial.model().phases())
    rates = [schedule.rate(epoch + 1) for epoch in range(schedule.epochs)]
    origins = [(span.start, span.stop) for span in spans]
    return {"settings": trial.settings, "origins": origins, "rates": rates}


def peer_command(settings: dict[str, list[Any]], folder: Path) -> list[str]:
    """Write the peer's input into the folder, and return the command that trains on it."""
    require_same_device(DEVICE)
    grid = expand(settings, {})
    (dataset,) = grid.datasets.values()
    np.save(folder / "values.npy", dataset.values)
    (folder / "trials.json").write_text(json.dumps([described(t, dataset) for t in grid.trials]))
    processes = cores() if DEVICE == "cpu" else 1
    return [sys.executable, "-m", "benchmarks.torch_sweep", str(folder), str(processes)]


def peer_results(folder: Path) -> pd.DataFrame:
    return pd.DataFrame(json.loads(path.read_text()) for path in folder.glob("result-*.json"))


def main(name: str, keep: str | None = None) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(keep or scratch)
        folder.mkdir(exist_ok=not keep)
        peer = peer_command(GRIDS[name], folder)
        ours = [*TSJAX, "sweep", *flags(GRIDS[name]), "--no-report", "--out", str(folder / "run")]
        usages = interleaved([ours, peer], turns=[2, 4])
        tables = pd.read_csv(folder / "run" / "results.csv"), peer_results(folder)
    print(f"{machine()}; both on {DEVICE}")
    for side, usage, table in zip(("tsjax", "PyTorch"), usages, tables, strict=True):
        print(
            f"{side}: {len(table)} trials, {table['epochs'].sum()} epochs, mean test MSE "
            f"{table['test_mse'].mean():.4f}, {usage.seconds:.1f} s"
        )
    print(f"ratio {usages[1].seconds / usages[0].seconds:.2f}")


if __name__ == "__main__":
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # Three processes share a GPU.
    main(*sys.argv[1:])
