"""Whole processes that solve ridges, beside those that train.

python -m benchmarks.solving scan|peer|grid|traffic

No process has the compilation cache, and those that are compared take turns on the machine.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import TSJAX, generated, interleaved, machine

HORIZONS = [96, 192, 336, 720]


def sweep(out: Path, flags: str) -> list[str]:
    return [*TSJAX, "sweep", *flags.split(), "--out", str(out)]


def results(out: Path) -> pd.DataFrame:
    return pd.read_csv(out / "results.csv")


def scan(folder: Path) -> None:
    """200 periods against one trial of TQNet. Both write their reports."""
    flags = "--model ridge --period 1..200 --data"
    commands = [
        sweep(folder / "ETTh1", f"{flags} ETTh1"),
        sweep(folder / "tqnet", "--model tqnet --data ETTh1"),
    ]
    ours, theirs = (usage.seconds for usage in interleaved(commands, turns=[1, 2]))
    print(f"ETTh1: {ours:.1f} s, and TQNet {theirs:.1f} s; ratio {ours / theirs:.2f}")
    (usage,) = interleaved([sweep(folder / "Weather", f"{flags} Weather")], turns=[1])
    print(f"Weather: {usage.seconds:.1f} s")
    for data in ("ETTh1", "Weather"):
        print(f"{data}'s leaders: {list(results(folder / data).nsmallest(3, 'val_mse')['period'])}")


def peer(folder: Path) -> None:
    """ETTh1's four horizons against TQNet in PyTorch, with one seed."""
    from benchmarks.grids import peer_command, peer_results

    theirs = peer_command({"model": ["tqnet"], "data": ["ETTh1"], "horizon": HORIZONS}, folder)
    ours = sweep(folder / "run", "--model ridge --data ETTh1 --horizon paper --no-report")
    usages = interleaved([ours, theirs], turns=[0.5, 10])
    tables = results(folder / "run"), peer_results(folder)
    for side, usage, table in zip(("ridge", "PyTorch"), usages, tables, strict=True):
        print(f"{side}: mean test MSE {table['test_mse'].mean():.4f}, {usage.seconds:.1f} s")
    print(f"ratio {usages[1].seconds / usages[0].seconds:.1f}")


def grid(folder: Path) -> None:
    """Grids on ETTh1 against their largest member."""
    largest = "--model ridge --data ETTh1 --no-report --lookback 720 --horizon 720 --period 168"
    axes = ["", "--set model.penalty=0.01,0.1,1,10", "--period 24,48,96,168"]
    axes += ["--horizon paper", "--lookback 96,192,336,720"]
    axes.append(" ".join(axes))
    commands = [sweep(folder / str(n), f"{largest} {axis}") for n, axis in enumerate(axes)]
    for number, usage in enumerate(interleaved(commands, turns=[1] * len(axes))):
        trials = len(results(folder / str(number)))
        print(f"{trials} trials, {usage.seconds:.1f} s: {axes[number] or 'the largest alone'}")


def traffic(folder: Path) -> None:
    """Traffic's size, on generated values."""
    np.save(file := folder / "wide.npy", generated(17_544, 862).astype(np.float32))
    flags = "--model ridge --lookback 720 --horizon 720 --period 168"
    (usage,) = interleaved([[*sweep(folder / "run", flags), "--data", str(file)]], turns=[1])
    print(f"{usage.seconds:.0f} s, peak memory {usage.peak_megabytes:.0f} MB")


if __name__ == "__main__":
    print(machine())
    with tempfile.TemporaryDirectory() as scratch:
        {job.__name__: job for job in (scan, peer, grid, traffic)}[sys.argv[1]](Path(scratch))
