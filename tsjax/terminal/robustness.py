"""The table that closes `tsjax evaluate`."""

import pandas as pd

from tsjax.analysis.problems import problems
from tsjax.store.results import Results
from tsjax.terminal.closing import Closing


def summary(results: Results, scores: pd.DataFrame) -> Closing:
    """Each setting's mean test MSE, clean and at each disturbance's last level."""
    rows = []
    for each in problems(results):
        for group in each.ranked:
            of_group = scores[scores["trial"].isin([trial.id for trial in group.done])]
            if of_group.empty:
                continue
            means = of_group.groupby(["disturbance", "level"], sort=False)["test_mse"].mean()
            last = means.groupby("disturbance", sort=False).tail(1)
            row = {"problem": each.title, "settings": group.label, "clean": f"{means.iloc[0]:.4f}"}
            names = [f"{name} {level:g}" for name, level in last.index]
            rows.append(row | dict(zip(names, last.map("{:.4f}".format), strict=True)))
    return Closing("Test MSE, mean over seeds, best on validation first", pd.DataFrame(rows), [])
