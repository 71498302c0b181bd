"""Small runs that the tests share. A test that changes one works on a copy."""

import shutil

import numpy as np
import pandas as pd
import pytest

import tsjax
from tsjax.cli import main


@pytest.fixture(scope="session")
def hourly():
    """700 hours, of which the runs are given rows 50 to 649."""
    hours = np.arange(700)
    noise = np.random.default_rng(0).normal(size=(3, 700))
    day = np.sin(2 * np.pi * hours / 24)
    return pd.DataFrame(
        {
            "when": pd.date_range("2024-01-01", periods=700, freq="h"),
            "load": 50 + 10 * day + noise[0],
            "meter": 1e9 + np.roll(day, 6) + 0.1 * noise[1],
            "=$1_+^$": noise[2],
        }
    )


@pytest.fixture(scope="session")
def sweep(tmp_path_factory):
    def train(data, **settings):
        settings = {"model": "last_value", "lookback": 12, "horizon": 4, "report": False} | settings
        return tsjax.sweep(data, out=tmp_path_factory.mktemp("run"), progress=False, **settings)

    return train


@pytest.fixture(scope="session")
def run(sweep, hourly):
    """A periodic model whose look-back is half a cycle, so that the phase matters."""
    return sweep(
        hourly[50:650],
        model="cyclenet",
        period=24,
        horizon=6,
        seed=[1, 2],
        lr=[1e-6, 2e-2],
        epochs=3,
        set={"model.head": "linear"},
    )


@pytest.fixture
def moved(run, tmp_path):
    return tsjax.load(shutil.copytree(run.path, tmp_path / "moved"))


@pytest.fixture
def cli(capsys):
    def call(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return stop.value.code, *capsys.readouterr()

    return call
