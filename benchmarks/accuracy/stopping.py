"""Which epoch should a short validation split keep? No test row of any data set is read.

python -m benchmarks.accuracy.stopping [--curves FILE]

Each case is a short series cut from training and validation rows, and split again. A model trains
for all its epochs, and is scored after each on the case's validation rows and on its later rows.
Each rule then replays the validation curve, and is judged by the later error of the epoch it keeps.
"""

import argparse
import dataclasses
import functools
import itertools
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

from benchmarks.accuracy.files import RESULTS
from tsjax.data import Dataset, Series, load, prepare
from tsjax.spec.grid import expand
from tsjax.spec.trial import Trial, rows_of
from tsjax.train.evaluation import Errors, batches, score_batch
from tsjax.train.schedule import Point, Progress, Schedule, shuffled_epoch
from tsjax.train.start import draw_variables, fresh_state
from tsjax.train.step import train_steps

MODELS = ("timesql", "tqnet", "dlinear", "itransformer")
SEEDS = (2024, 2025)
MOST_EPOCHS = 40
AVERAGED_EPOCHS = 5
RULES = list(itertools.product(("mse", "mae"), (0.0, 0.02, 0.05, 0.1, 0.2, 0.4)))
CASE = ["data", "horizon", "model", "seed"]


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
    schedule, rows = trial.schedule(task.phase), rows_of(dataset, trial.inputs(dataset))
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
                "train_loss": float(state.loss) / steps,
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


def replayed(epochs: pd.DataFrame, monitor: str, tolerance: float) -> dict[str, Any]:
    """What the product's own rule does with one trial's curve."""
    constant = Schedule(1, len(epochs), epochs["patience"].iloc[0], 1, 1, 1, monitor)
    schedule, progress = dataclasses.replace(constant, tolerance=tolerance), Progress()
    for scores in epochs[["val_mse", "val_mae"]].to_numpy():
        progress = progress.after(Point(0, 1, 0, *scores), schedule)
        if progress.phase_is_over(schedule):
            break
    later = np.round(epochs["later_mse"].iloc[progress.best_epoch - 1], 5)
    return {"epochs": len(progress.curve), "kept": progress.best_epoch, "later_mse": later}


def judged(table: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        dict(zip(CASE, case, strict=True))
        | {"monitor": monitor, "tolerance": tolerance}
        | replayed(epochs, monitor, tolerance)
        for case, epochs in table.groupby(CASE, sort=False)
        for monitor, tolerance in RULES
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--curves", type=Path, default=Path("runs/stopping-curves.csv"))
    file = parser.parse_args().curves
    if not file.exists():
        file.parent.mkdir(parents=True, exist_ok=True)
        curves().to_csv(file, index=False)
    judged(pd.read_csv(file)).to_csv(RESULTS / "stopping.csv", index=False)
