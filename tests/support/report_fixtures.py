"""Trained and staged runs, for tests of the analysis and the report."""

import numpy as np
import pandas as pd
import pytest

import tsjax
from tsjax.spec.grid import expand
from tsjax.store.folder import RunFolder
from tsjax.store.record import Record
from tsjax.store.results import Results
from tsjax.train.evaluation import Errors
from tsjax.train.schedule import Point, Progress

CHANNELS = ["_low $x^$", "<b>bold</b>", "温度 & 50%"]
SMALL = {"lookback": 16, "horizon": 4, "epochs": 2, "progress": False}


@pytest.fixture(scope="session")
def frame():
    """Two channels that move together, one against them, and a gap among the test rows."""
    wave = np.sin(np.arange(400) * 2 * np.pi / 8)[:, None] * [1, 1, -1]
    values = 100 + 5 * wave + np.random.default_rng(0).normal(size=wave.shape)
    values[360:363, 1] = np.nan
    return pd.DataFrame(values, pd.date_range("2024", periods=400, freq="h"), CHANNELS)


@pytest.fixture(scope="session")
def trained(frame, tmp_path_factory):
    """Really trained: TQNet at two seeds, and the last value."""
    out = tmp_path_factory.mktemp("trained") / "run"
    grid = {"model": ["tqnet", "last_value"], "period": 8, "seed": [1, 2], "lr": 0.02}
    return tsjax.sweep(frame, out=out, set={"model.width": 8}, **grid, **SMALL)


@pytest.fixture
def staged(frame, tmp_path):
    """Makes a run folder with given outcomes and no weights, without training.

    `outcome(trial)` is a pair of validation and test MSE, a status, or None for unfinished.
    """

    def stage(outcome, name="run", data=frame, **grid):
        base = {"data": data, "model": "dlinear", "horizon": 4}
        base |= {} if isinstance(data, str) else {"lookback": 16}
        grid = expand({}, base | grid, None)
        folder = RunFolder(tmp_path / name)
        folder.add(grid)
        for trial in grid.trials:
            if (given := outcome(trial)) is None:
                continue
            if isinstance(given, str):
                folder.trial(trial.id).finish(Record(given, Progress(), "it <went> wrong"))
                continue
            val, test = given
            windows = len(trial.origins(grid.datasets[trial.fingerprint], "test"))
            noise = np.random.default_rng(int(trial.id[1:], 16)).normal(0, 0.01, windows)
            by_window = test + noise - noise.mean()
            steps = np.ones((3, trial["horizon"])) * [[test], [test / 2], [1]]
            errors = Errors(np.stack([by_window, by_window / 2, np.ones(windows)]), steps)
            curve = (Point(0, 1, 2, val, 1), Point(1, 1, 1, val + 1, 1))
            scores = (val, val / 2, test, test / 2, windows, 10)
            record = Record("done", Progress(curve, 1), None, *scores)
            folder.trial(trial.id).finish(record, errors=errors)
        return Results(folder.path)

    return stage
