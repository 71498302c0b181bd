"""Run folders written by earlier releases, which every later one must open and forecast from.

`fixtures/format-N` is never rewritten. A new format gets a new folder beside it.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tsjax
from tsjax.spec.trial import Trial
from tsjax.store.folder import FORMAT

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture(params=range(1, FORMAT + 1), ids="format-{}".format)
def released(request, tmp_path):
    return shutil.copytree(FIXTURES / f"format-{request.param}", tmp_path / "released")


def test_the_table_is_the_one_that_was_written(released):
    written, read = pd.read_csv(released / "run/results.csv"), tsjax.load(released / "run").results
    assert list(read["trial"]) == list(written["trial"])
    np.testing.assert_allclose(read["test_mse"], written["test_mse"])


def test_each_model_forecasts_what_it_did(released):
    run, expected = tsjax.load(released / "run"), pd.read_csv(released / "forecasts.csv")
    assert set(expected["trial"]) == set(run.trials)
    for trial, then in expected.groupby("trial"):
        now = run.forecast(trial=trial, quiet=True)
        assert list(now["time"].astype(str)) == list(then["time"])
        np.testing.assert_allclose(now[["c0", "c1"]], then[["c0", "c1"]], atol=1e-4)


def test_a_stored_trial_keeps_its_id_and_gains_every_later_setting(released):
    for folder in (released / "run/trials").iterdir():
        trial = Trial.from_json(json.loads((folder / "trial.json").read_text()))
        assert trial.id == folder.name
        assert trial.section("model").keys() == trial.model().defaults().keys()
