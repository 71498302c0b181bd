"""Which epoch should a short validation split keep? No test row of any data set is read.

python -m benchmarks.accuracy.stopping [--curves FILE]

Each case is a short series cut from training and validation rows, and split again. A model trains
for all its epochs, and is scored after each on the case's validation rows and on its later rows.
Each rule then replays the validation curve, and is judged by the later error of the epoch it keeps.
"""

import argparse
import dataclasses
import functools
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from benchmarks.accuracy.files import RESULTS
from tsjax.data import Dataset, Series, load, prepare
from tsjax.spec.grid import expand
from tsjax.spec.recipes import AVERAGED_EPOCHS
from tsjax.spec.trial import Trial
from tsjax.train.evaluation import Errors, batches, score_batch
from tsjax.train.schedule import shuffled_epoch
from tsjax.train.start import draw_variables, fresh_state
from tsjax.train.step import train_steps

MODELS = ("timesql", "tqnet", "dlinear", "itransformer")
SEEDS = (2024, 2025)
MOST_EPOCHS = 40
CASE = ["data", "horizon", "model", "seed"]


class Rule(NamedTuple):
    score: str = "val_mse"
    averaged: bool = False
    earliest: int = 1
    smoothed: int = 1
    tolerance: float = 0.0


RULES = {
    "Lowest MSE": Rule(),
    "Lowest MSE of the averaged weights": Rule(averaged=True),
    "The same, from epoch 3 on": Rule(averaged=True, earliest=3),
    "The same, from epoch 10 on": Rule(averaged=True, earliest=10),
    "Lowest MAE": Rule("val_mae"),
    "Lowest MSE, or a later one within 2%": Rule(tolerance=0.02),
    "Lowest mean MSE of three epochs": Rule(smoothed=3),
    "Lowest MSE from epoch 5 on": Rule(earliest=5),
    "The last epoch": Rule(earliest=MOST_EPOCHS),
}


def shortened(source: str, mean_of: int = 1, rows: int | None = None) -> Series:
    """The rows before the source's test split, or the first of them, as means of so many steps."""
    dataset = prepare(load(source))
    values = dataset.series.values[: dataset.splits.val_end]
    whole = values[: len(values) // mean_of * mean_of].reshape(-1, mean_of, values.shape[1])
    values = whole.mean(1)[:rows]
    name = f"{dataset.series.name}, {len(values)} rows"
    return Series(name, values, dataset.series.channels)


def cases() -> Iterator[dict[str, Any]]:
    folder = Path(os.environ.get("TSJAX_DATA_DIR", "."))
    for rows, horizon in ((773, 24), (773, 60), (680, 48), (580, 36)):
        yield {"data": shortened("ILI", rows=rows), "horizon": horizon, "recipe": "ILI"}
    yield {"data": shortened("ETTh1", 24), "horizon": 14}
    yield {"data": shortened("ETTh1", rows=900), "horizon": 48}
    yield {"data": shortened("Weather", 72), "horizon": 14}
    yield {"data": shortened("Exchange", 7), "horizon": 24}
    yield {"data": shortened(str(folder / "epf_NP.csv"), 24, 900), "horizon": 28}
    yield {"data": shortened(str(folder / "epf_DE.csv"), rows=900), "horizon": 24}


def curve(trial: Trial, dataset: Dataset) -> Iterator[dict[str, Any]]:
    steps = len(trial.origins(dataset, "train")) // trial.train.batch_size
    # The average only watches, so one training gives the curves with and without it.
    task = dataclasses.replace(trial.task(dataset), averaged=True)
    lane = trial.lane()._replace(average=np.float32(1 - 1 / (AVERAGED_EPOCHS * steps)))
    schedule, rows = trial.schedule(task.phase), dataset.rows(trial.inputs(dataset))
    state = fresh_state(task, draw_variables(task, trial.seed or 0))

    def errors(weights: Any, split: Any) -> tuple[float, float]:
        parts = batches(trial.origins(dataset, split), 128)
        sums = [_score(task, weights, lane, batch, rows) for batch in parts]
        return Errors.gather(sums).means()

    case = {name: trial[name] for name in CASE}
    case |= {"patience": schedule.patience, "windows": len(trial.origins(dataset, "val"))}
    for number in range(1, min(schedule.epochs, MOST_EPOCHS) + 1):
        origins = trial.origins(dataset, "train")
        epoch = shuffled_epoch(trial.seed or 0, 0, number, schedule, origins, task.batch_size)
        state = _steps(task, state, lane, epoch, rows)
        for averaged, weights in ((False, state.variables), (True, state.weights())):
            val_mse, val_mae = errors(weights, "val")
            yield case | {
                "averaged": averaged,
                "val_mse": val_mse,
                "val_mae": val_mae,
                "later_mse": errors(weights, "test")[0],
            }


_steps = jax.jit(functools.partial(train_steps, fixed=False), static_argnums=0)
_score = jax.jit(score_batch, static_argnums=0)


def curves() -> pd.DataFrame:
    rows = []
    for case in cases():
        grid = expand({**case, "model": list(MODELS), "seed": list(SEEDS)}, {})
        for trial in grid.trials:
            rows += curve(trial, grid.datasets[trial.fingerprint])
            print(*(trial[name] for name in CASE), flush=True)
    return pd.DataFrame(rows)


def kept_epoch(scores: pd.Series, patience: int, rule: Rule) -> int:
    """Counted from 1."""
    values = scores.rolling(rule.smoothed, min_periods=1).mean().to_numpy()
    best = first = min(rule.earliest, len(values)) - 1
    for epoch in range(best + 1, len(values)):
        if values[epoch] < values[first:epoch].min() * (1 + rule.tolerance):
            best = epoch
        elif epoch - best >= patience:
            break
    return best + 1


def judged(table: pd.DataFrame) -> Iterator[dict[str, Any]]:
    for case, both in table.groupby(CASE, sort=False):
        row = dict(zip(CASE, case, strict=True))
        for name, rule in RULES.items():
            epochs = both[both["averaged"] == rule.averaged]
            kept = kept_epoch(epochs[rule.score], epochs["patience"].iloc[0], rule)
            row[name] = round(epochs["later_mse"].iloc[kept - 1], 5)
        yield row


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--curves", type=Path, default=Path("runs/stopping-curves.csv"))
    file = parser.parse_args().curves
    if not file.exists():
        file.parent.mkdir(parents=True, exist_ok=True)
        curves().to_csv(file, index=False)
    pd.DataFrame(judged(pd.read_csv(file))).to_csv(RESULTS / "stopping.csv", index=False)
