"""The papers' own figures, for trials that have the papers' settings."""

import csv
import functools
from importlib import resources

from tsjax.data import Dataset
from tsjax.data.joint import usual_splits
from tsjax.errors import UserError
from tsjax.models import BUILT_IN
from tsjax.spec.editions import stored_conventions
from tsjax.spec.resolve import Data, resolve
from tsjax.spec.trial import Trial


@functools.cache
def figures() -> dict[tuple[str, str, int, int], tuple[float, float]]:
    """MSE and MAE by model, data set, look-back and horizon."""
    text = resources.files("tsjax.analysis").joinpath("published.csv").read_text(encoding="utf-8")
    return {
        (row["model"], row["data"], int(row["lookback"]), int(row["horizon"])): (
            float(row["mse"]),
            float(row["mae"]),
        )
        for row in csv.DictReader(text.splitlines())
    }


def published(trial: Trial, dataset: Dataset) -> tuple[float, float] | None:
    """The paper's MSE and MAE, if the trial is the paper's recipe on the paper's data."""
    key = (trial.model_name, dataset.series.benchmark or "", trial.lookback, trial.horizon)
    if trial.model_name not in BUILT_IN or key not in figures():
        return None
    if dataset.splits != usual_splits(dataset.series):
        return None
    point = {"model": trial.model_name, "horizon": trial.horizon, "recipe": "paper"}
    conventions = stored_conventions([trial.labels])
    try:
        paper, _ = resolve(point, Data(dataset, trial.data, conventions))
    except UserError:
        return None
    same = all(paper[name] == value for name, value in trial.settings.items() if name != "seed")
    return figures()[key] if same else None
