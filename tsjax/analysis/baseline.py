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
    val_mae: float
    test_mae: float


def naive_predictor(like: Trial, dataset: Dataset, period: int) -> Predictor:
    """The seasonal naive forecast of a trial's targets."""
    point = {"model": "seasonal_naive", "period": period, "lookback": period}
    point |= {"horizon": like.horizon, "target": like.target}
    trial, _ = resolve(point, Data(dataset, like.data))
    return Predictor(trial, dataset, trial.task(dataset), {"params": {}})


def seasonal_naive(like: Trial, dataset: Dataset) -> Baseline:
    """Score the seasonal naive forecast at the period that is best on validation.

    The candidates are the data's detected periods, or 1 (the last value) if it has none. Pooled
    series also try the season that scales them.
    """
    periods = [period for period in find_periods(dataset) if period <= dataset.splits.train_end]
    periods += dataset.scheme.seasons
    candidates = dict.fromkeys(periods or [1])
    predictors = (naive_predictor(like, dataset, period) for period in candidates)
    scores = {predictor: predictor.errors("val").means() for predictor in predictors}
    best = min(scores, key=lambda predictor: scores[predictor][like.metric == "mae"])
    val, test = scores[best], best.errors("test").means()
    return Baseline(best.trial.period or 1, val[0], test[0], val[1], test[1])
