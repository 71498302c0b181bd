"""PEMS has rows that are in no split. Earlier releases validated on them."""

import dataclasses

import numpy as np
import pytest

import tsjax
from tests.support.durability import finished_files, sweep
from tests.support.sweeps import cycles
from tsjax.data import BENCHMARKS, Benchmark, Splits

GRID = {"model": ["dlinear", "ridge"], "period": 8, "seed": 1, "epochs": 1}


@pytest.fixture(autouse=True)
def _pems_of_203_rows(tmp_path, monkeypatch):
    small = dataclasses.replace(BENCHMARKS["PEMS08"], rows=203, channels=2)
    monkeypatch.setitem(BENCHMARKS, "PEMS08", small)
    monkeypatch.setenv("TSJAX_DATA_DIR", str(tmp_path))
    np.savez(tmp_path / "PEMS08.npz", data=np.asarray(cycles(203, 2))[:, :, None])


def test_validation_ends_where_the_authors_does(tmp_path):
    run = sweep("PEMS08", tmp_path / "run", **GRID)
    for trial, val_mse in zip(run.trials, run.results["val_mse"], strict=True):
        predictor = run.predictor(trial)
        assert predictor.dataset.origins("val", 8, 2) == range(121, 160)
        assert predictor.dataset.origins("test", 8, 2) == range(163, 202)
        assert predictor.errors("val").means()[0] == pytest.approx(val_mse, rel=1e-5)


def test_a_folder_with_the_longer_validation_resumes_with_it(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Benchmark, "splits", lambda self, rows: Splits.by_ratio(rows, 0.6, 0.2))
        old = sweep("PEMS08", tmp_path / "run", **GRID)
    before = finished_files(old.path)
    run = sweep("PEMS08", old.path, **GRID)
    assert finished_files(run.path) == before
    assert run.dataset(next(iter(run.trials))).origins("val", 8, 2) == range(121, 162)
    fresh = tsjax.plan("PEMS08", model="ridge", lookback=8, horizon=2, period=8)
    assert fresh.families[0].trials[0].fingerprint != run.trial(next(iter(run.trials))).fingerprint
