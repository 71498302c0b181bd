"""Score StatsForecast's models on a folder of tasks. It needs the `benchmark` extra.

    python -m benchmarks.portfolio.peers FOLDER OUT.csv

Each model is told the seasons, and is fitted again at each origin. Seasonal naive has the longest.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from statsforecast.models import MSTL, AutoETS, AutoTheta, SeasonalNaive

from benchmarks.portfolio.tasks import Task, read_tasks

# AutoETS has a parameter for each step of its season, and gives up on longer ones.
_LONGEST_FOR_ETS = 12


def scores(task: Task) -> dict[str, float]:
    season, y = task.seasons[0], task.frame["y"].to_numpy(float)

    def forecast(model: MSTL | AutoETS | AutoTheta | SeasonalNaive) -> np.ndarray:
        return np.concatenate(
            [model.forecast(y[:end], task.horizon)["mean"] for end in task.origins]
        )

    mstl, theta = forecast(MSTL(task.seasons)), forecast(AutoTheta(season))
    ets = forecast(AutoETS(season)) if season <= _LONGEST_FOR_ETS else mstl
    made = {
        "seasonal_naive": forecast(SeasonalNaive(task.seasons[-1])),
        "ets_or_mstl": ets,
        "auto_theta": theta,
        "classical_mean": mstl if ets is mstl else (ets + theta + mstl) / 3,
    }
    return {name: task.mase(values) for name, values in made.items()}


def main(folder: str, out: str) -> None:
    table = pd.DataFrame({task.name: scores(task) for task in read_tasks(Path(folder))}).T
    table.round(4).to_csv(out, index_label="task")


if __name__ == "__main__":
    main(*sys.argv[1:])
