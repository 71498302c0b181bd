"""The score that a model on a user's data has to beat."""

from typing import NamedTuple

from tsjax.data import Dataset, find_periods
from tsjax.spec.resolve import Data, resolve
from tsjax.spec.trial import Trial
from tsjax.store.predictor import Predictor


class Baseline(NamedTuple):
    period: int
    val_mse: float
    test_mse: float


def seasonal_naive(like: Trial, dataset: Dataset) -> Baseline:
    """The seasonal naive forecast of a trial's targets, at the period that is best on validation.

    The candidates are the data's detected periods, or 1 (the last value) if it has none.
    """
    room = dataset.splits.train_end
    predictors = []
    for period in [period for period in find_periods(dataset) if period <= room] or [1]:
        point = {"model": "seasonal_naive", "period": period, "lookback": period}
        point |= {"horizon": like.horizon, "target": like.target}
        trial, _ = resolve(point, Data(dataset, like.data))
        predictors.append(Predictor(trial, dataset, trial.task(dataset), {"params": {}}))
    scores = {predictor: predictor.errors("val").means()[0] for predictor in predictors}
    best = min(scores, key=scores.__getitem__)
    return Baseline(best.trial.period or 1, scores[best], best.errors("test").means()[0])
