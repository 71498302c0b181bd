"""Small data and short sweeps that tests of the engine and the models share."""

import jax
import numpy as np
import pandas as pd

import tsjax
from tsjax.data import load, prepare
from tsjax.engine.execute import Options, execute
from tsjax.engine.monitor import Monitor
from tsjax.spec.grid import expand
from tsjax.store.folder import RunFolder

LINEAR = {"model": "dlinear", "lookback": 16, "horizon": 6}
TINY_TQNET = {"model": "tqnet", "model.width": 48, "lookback": 16, "horizon": 6, "period": 8}


def cycles(rows=400, channels=3, period=8, noise=0.1):
    """Noisy sinusoids, each channel at its own phase."""
    angle = 2 * np.pi * np.arange(rows)[:, None] / period + np.arange(channels)
    values = np.sin(angle) + noise * np.random.default_rng(0).normal(size=(rows, channels))
    return pd.DataFrame(values, columns=[f"c{number}" for number in range(channels)])


def dataset(**shape):
    return prepare(load(cycles(**shape)))


def sweep(out, data=None, **settings):
    data = cycles() if data is None else data
    return tsjax.sweep(data, out=out, progress=False, report=False, **settings)


def trials(data=None, **settings):
    return expand({"data": cycles() if data is None else data, **settings}, {}).trials


class Recorder(Monitor):
    def __init__(self):
        self.useful = self.computed = 0
        self.warnings, self.notes = [], []

    def stepped(self, trials, useful, computed):
        self.useful += useful
        self.computed += computed

    def note(self, message):
        self.notes.append(message)

    def warn(self, message):
        self.warnings.append(message)


def watched(out, settings, **options):
    """A sweep, and what its monitor saw."""
    grid, folder, recorder = expand({"data": cycles(), **settings}, {}), RunFolder(out), Recorder()
    with folder.locked():
        folder.add(grid)
        execute(folder, grid.trials, grid.datasets, Options(**options), recorder)
    return tsjax.load(out), recorder


def assert_same_trial(run, other, trial_id, tolerance=1e-4):
    """The two runs gave this trial the same curve, stop, scores and forecasts."""
    ours, theirs = run.records[trial_id], other.records[trial_id]
    assert (ours.status, theirs.status) == ("done", "done"), (ours.reason, theirs.reason)
    assert len(ours.progress.curve) == len(theirs.progress.curve)
    assert ours.progress.best_epoch == theirs.progress.best_epoch
    assert ours.test_windows == theirs.test_windows
    np.testing.assert_allclose(ours.progress.curve, theirs.progress.curve, atol=tolerance)
    np.testing.assert_allclose(ours.test_mse, theirs.test_mse, atol=tolerance)
    np.testing.assert_allclose(ours.test_mae, theirs.test_mae, atol=tolerance)
    by_window = [one.errors(trial_id).by_window for one in (run, other)]
    np.testing.assert_allclose(*(e[0] / e[2] for e in by_window), atol=10 * tolerance)


def weights(run, trial):
    return jax.tree.leaves(run.predictor(trial).variables)
