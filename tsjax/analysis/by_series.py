"""The errors of pooled series one by one, so that the worst can be found."""

import numpy as np
import pandas as pd

from tsjax.analysis.baseline import naive_predictor
from tsjax.data import Dataset
from tsjax.data.windows import as_array
from tsjax.errors import UserError
from tsjax.spec.trial import Trial
from tsjax.store.results import Results
from tsjax.train.evaluation import Errors


def by_series(results: Results, seeds: list[Trial]) -> pd.DataFrame:
    """The seeds' mean test MASE in each scored series beside seasonal naive's, the worst first.

    With one forecast channel, it also has the MAE in the data's units.
    """
    trial, dataset = seeds[0], results.dataset(seeds[0])
    if dataset.pool is None:
        raise UserError(f"The series of {trial.data} are joint, not pooled.")
    naive = naive_predictor(trial, dataset, dataset.pool.season).errors("test")
    mase = np.mean([_means(results.errors(seed), trial, dataset) for seed in seeds], axis=0)
    columns = {"mase": mase, "naive_mase": _means(naive, trial, dataset)}
    if len(outputs := trial.outputs(dataset)) == 1:
        columns["mae"] = mase * dataset.pool.scale[:, outputs[0]]
    columns["rows"] = dataset.pool.panel.lengths
    return worst_first(pd.DataFrame(columns, pd.Index(dataset.pool.panel.labels, name="series")))


def worst_first(table: pd.DataFrame) -> pd.DataFrame:
    return table.dropna(subset="mase").sort_values("mase", ascending=False, kind="stable")


def _means(errors: Errors, trial: Trial, dataset: Dataset) -> np.ndarray:
    spans = dataset.series.spans
    codes = spans.codes[as_array(trial.origins(dataset, "test"))]
    _, absolute, count = (np.bincount(codes, sums, len(spans)) for sums in errors.by_window)
    return absolute / np.where(count, count, np.nan)
