"""Finished and unfinished run folders, for tests of the store, the engine and Slurm."""

import shutil

import numpy as np
import pandas as pd
import pytest

from tests.support.durability import at_checkpoint, press_ctrl_c, sweep
from tsjax import losses, models
from tsjax.engine.interrupts import Interrupted


@pytest.fixture(autouse=True)
def _forget_users_code():
    before = [(known, dict(known)) for known in (models.MODELS, models.SOURCES, losses.LOSSES)]
    yield
    for known, entries in before:
        known.clear()
        known.update(entries)


@pytest.fixture(scope="session")
def data(tmp_path_factory):
    steps = np.arange(240)[:, None]
    values = np.sin(steps * [0.5, 0.8]) + np.random.RandomState(0).normal(0, 0.3, (240, 2))
    path = tmp_path_factory.mktemp("data") / "waves.csv"
    times = pd.date_range("2024-01-01", periods=240, freq="h", name="time")
    pd.DataFrame(values, times, ["a", "b"]).to_csv(path)
    return path


@pytest.fixture(scope="session")
def reference(data, tmp_path_factory):
    """The tiny sweep, never interrupted."""
    return sweep(data, tmp_path_factory.mktemp("reference")).path


@pytest.fixture
def finished(reference, tmp_path):
    return shutil.copytree(reference, tmp_path / "run")


@pytest.fixture(scope="session")
def _halfway(data, tmp_path_factory):
    out = tmp_path_factory.mktemp("halfway")
    sweep(data, out, seed=1)
    with at_checkpoint(press_ctrl_c, 4), pytest.raises(Interrupted):
        sweep(data, out, checkpoint_seconds=0)
    return out


@pytest.fixture
def halfway(_halfway, tmp_path):
    """The tiny sweep with one trial done, and the other stopped with two checkpoints."""
    return shutil.copytree(_halfway, tmp_path / "run")


@pytest.fixture
def own_config(tmp_path):
    """A config file with a model and a loss of its own."""
    path = tmp_path / "own.py"
    path.write_text(
        """
import flax.linen as nn
import jax.numpy as jnp

GAIN = 1.0

class Mine(nn.Module):
    horizon: int
    broken: bool = False

    @nn.compact
    def __call__(self, x):
        if self.broken:
            raise RuntimeError("this layer is broken")
        return GAIN * nn.Dense(self.horizon)(x)

def cubed(forecast, target):
    return jnp.abs(forecast - target) ** 3

def get_config():
    return {"model": Mine, "loss": cubed}
"""
    )
    return path


@pytest.fixture
def accelerator(monkeypatch):
    """The engine takes the CPU for a GPU that has room for four lanes."""
    monkeypatch.setattr("tsjax.engine.runtime.is_accelerator", lambda device: True)
    monkeypatch.setattr("tsjax.engine.planning.placing._MOST_LANES_A_DEVICE", 4)
