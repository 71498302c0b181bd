"""Which look-backs should a ridge average? No test row of any data set is used.

python -m benchmarks.accuracy.lookbacks [--cases DIR]

Each case is a data set's training and validation rows, split again. The ridge of the recipe `best`
is solved at each look-back of `--lookback auto`. A rule weighs those ridges by what the case's
validation rows show, and is judged by the MSE of the weighted forecast on the case's later rows.
"""

import argparse
import dataclasses
import functools
import json
import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import nnls

from benchmarks.accuracy.files import RESULTS
from tsjax.data import BENCHMARKS, Split, Splits, load, prepare
from tsjax.models.ridge import Ridge
from tsjax.solve.ridge import Solver
from tsjax.spec.resolve import Data, resolve
from tsjax.spec.scouting import close_lookbacks, lookbacks
from tsjax.store.predictor import Predictor

HORIZONS = {
    "ETTh1": (96, 336, 720),
    "ETTm1": (96, 336),
    "Weather": (96, 336),
    "Exchange": (96, 192),
    "ILI": (24, 36),
    "epf_NP.csv": (24, 168),
    "epf_DE.csv": (24, 168),
    "bike_sharing_hourly.csv": (24, 168),
    "los_speed.csv": (12, 48),
}
MANY_WINDOWS, STRIDE = 600, 11
"""Of more windows than that, one in so many is scored. The stride divides no period."""


class Case(NamedTuple):
    lookbacks: list[int]
    usual: int
    """The recipe's look-back without `auto`."""
    scouted: list[float]
    """The validation MSE by which `--lookback auto` ranks each look-back."""
    val: list[list[float]]
    later: list[list[float]]
    """Like `val`, the mean product of each two ridges' errors. It gives any weighting's MSE."""

    def equally(self, chosen: Iterable[int]) -> np.ndarray:
        is_chosen = np.isin(self.lookbacks, list(chosen))
        return is_chosen / is_chosen.sum()

    def ranked(self, margin: float = np.inf) -> list[int]:
        return close_lookbacks(dict(zip(self.lookbacks, self.scouted, strict=True)), margin)


def within(margin: float, case: Case) -> np.ndarray:
    return case.equally(case.ranked(margin))


def fitted(case: Case) -> np.ndarray:
    """The weights of least validation MSE, among those that are not negative and add up to 1."""
    count, products = len(case.lookbacks), np.array(case.val)
    root = np.linalg.cholesky(products / products.mean() + 1e-9 * np.eye(count)).T
    weights, _ = nnls(np.r_[root, np.full((1, count), 100)], np.r_[np.zeros(count), 100])
    return weights / weights.sum()


RULES: dict[str, Callable[[Case], np.ndarray]] = {
    "The best alone": lambda case: case.equally(case.ranked()[:1]),
    **{f"Those within {m:.0%}": functools.partial(within, m) for m in (0.02, 0.05, 0.1)},
    "The best three": lambda case: case.equally(case.ranked()[:3]),
    "All": lambda case: case.equally(case.lookbacks),
    "All from the usual one on": lambda c: c.equally(n for n in c.lookbacks if n >= c.usual),
    "All up to the best": lambda c: c.equally(n for n in c.lookbacks if n <= c.ranked()[0]),
    "Fitted weights": fitted,
}


def folds(source: str) -> dict[str, Data]:
    """The splits moved back by the validation's length, and the validation rows cut in two."""
    folder = Path(os.environ.get("TSJAX_DATA_DIR", "."))
    dataset = prepare(load(source if source in BENCHMARKS else str(folder / source)))
    train, val, _ = dataset.splits.ends
    series = dataclasses.replace(dataset.series, values=dataset.series.values[:val])
    ends = {"back": (2 * train - val, train), "halves": (train, (train + val) // 2)}
    return {
        fold: Data(prepare(series, splits=Splits(*both, val)), series.name)
        for fold, both in ends.items()
    }


def errors(predictor: Predictor, split: Split) -> np.ndarray:
    dataset, trial = predictor.dataset, predictor.trial
    origins = np.array(trial.origins(dataset, split))
    origins = origins[::STRIDE] if len(origins) > MANY_WINDOWS else origins
    targets = dataset.past(trial.outputs(dataset)).targets(origins, trial.horizon)
    return np.nan_to_num(np.asarray(predictor(*predictor.inputs(origins)), float) - targets).ravel()


def solved(data: Data, horizon: int) -> Case:
    dataset, (usual, _) = data.dataset, resolve({"recipe": "best", "horizon": horizon}, data)
    ridge, ladder = usual.ridge(dataset), lookbacks(data.shape, horizon, usual.lookback)
    rows = dataset.rows(usual.outputs(dataset))
    solver = Solver(rows, dataset.splits, max(ladder), horizon, ridge.period)
    point = {"model": "ridge", "horizon": horizon, "model.per_channel": ridge.per_channel}
    predictors = []
    for steps in ladder:
        trial, _ = resolve(point | {"lookback": steps}, data)
        variables = {"params": solver.fit(ridge, steps).params}
        predictors.append(Predictor(trial, dataset, trial.task(dataset), variables))

    def products(split: Split) -> list[list[float]]:
        each = np.array([errors(predictor, split) for predictor in predictors])
        return (each @ each.T / each.shape[1]).tolist()

    scouted = [solver.validation_error(Ridge(horizon, ridge.period), steps) for steps in ladder]
    return Case(ladder, usual.lookback, scouted, products("val"), products("test"))


def judged(folder: Path) -> Iterator[dict[str, Any]]:
    """A row for each case. `folder` keeps the solved ones, so that a new rule costs nothing."""
    folder.mkdir(parents=True, exist_ok=True)
    for source, horizons in HORIZONS.items():
        for fold, data in folds(source).items():
            for horizon in horizons:
                file = folder / f"{data.label}-{horizon}-{fold}.json"
                if not file.exists():
                    file.write_text(json.dumps(solved(data, horizon)))
                case = Case(*json.loads(file.read_text()))
                weights = {name: rule(case) for name, rule in RULES.items()}
                scores = {name: round(w @ case.later @ w, 5) for name, w in weights.items()}
                yield {"data": data.label, "horizon": horizon, "fold": fold, **scores}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=Path, default=Path("runs/lookbacks"))
    table = pd.DataFrame(judged(parser.parse_args().cases))
    table.to_csv(RESULTS / "lookbacks.csv", index=False)
