"""The figures that the papers print, and the trials that they can be set beside."""

import csv
import functools
from importlib import resources
from typing import NamedTuple

from tsjax.data import Dataset
from tsjax.data.joint import usual_splits
from tsjax.errors import UserError
from tsjax.models import BUILT_IN
from tsjax.spec.editions import stored_conventions
from tsjax.spec.resolve import Data, resolve
from tsjax.spec.trial import Trial

_OWN_TABLES = {
    "tqnet": "TQNet Table 5",
    "ctpnet": "CTPNet Table 1",
    "tvdn": "TVDN Table 3",
    "timesql": "TimeSQL Table 1",
}


class Reported(NamedTuple):
    """The test errors that a paper prints for one model, benchmark and horizon."""

    model: str
    data: str
    lookback: int
    horizon: int
    mse: float
    mae: float
    source: str
    """The paper and its table."""


@functools.cache
def reported() -> tuple[Reported, ...]:
    """Give the four papers' figures for their own models, and then those for their rivals."""
    return tuple(
        Reported(
            row["model"],
            row["data"],
            int(row["lookback"]),
            int(row["horizon"]),
            float(row["mse"]),
            float(row["mae"]),
            row.get("source") or _OWN_TABLES[row["model"]],
        )
        for name in ("published.csv", "published_rivals.csv")
        for row in csv.DictReader(
            resources.files("tsjax.analysis").joinpath(name).read_text("utf-8").splitlines()
        )
    )


@functools.cache
def figures() -> dict[tuple[str, str, int, int], tuple[float, float]]:
    """MSE and MAE of the four papers' own models, by model, data set, look-back and horizon."""
    return {row[:4]: (row.mse, row.mae) for row in reported() if row.model in _OWN_TABLES}


def reported_for(trial: Trial, dataset: Dataset) -> list[Reported]:
    """Give every model's figures on a trial's test windows.

    The papers forecast all channels of a named benchmark, jointly and with its usual split.
    """
    series = dataset.series
    if trial.target is not None or series.panel or dataset.splits != usual_splits(series):
        return []
    return [r for r in reported() if (r.data, r.horizon) == (series.benchmark, trial.horizon)]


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
