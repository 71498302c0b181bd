"""Run folders written by earlier releases, which every later one must open, use and resume.

The folders `fixtures/format-N*` are never rewritten. A new format gets new ones beside them.
"""

import collections
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tsjax
from tests.support.sweeps import sweep
from tsjax.engine.heartbeat import Heartbeat
from tsjax.spec.trial import Trial
from tsjax.store.folder import FORMAT, RunFolder
from tsjax.store.status import standings
from tsjax.sweeps import Sweep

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


def test_the_first_release_keeps_its_intervals():
    now = tsjax.load(FIXTURES / "format-1/run").forecast(level=[80, 95], quiet=True)
    then = pd.read_csv(FIXTURES / "format-1/intervals.csv")
    np.testing.assert_allclose(now.iloc[:, 1:], then.iloc[:, 1:], atol=1e-4)


def test_a_stored_trial_keeps_its_id_and_gains_every_later_setting(released):
    for folder in (released / "run/trials").iterdir():
        trial = Trial.from_json(json.loads((folder / "trial.json").read_text()))
        assert trial.id == folder.name
        assert trial.section("model").keys() == trial.model().defaults().keys()


@pytest.fixture
def killed(tmp_path):
    """A sweep that met SIGKILL while it wrote a checkpoint, and its uninterrupted results.

    One trial is done and one not begun. One is inside an epoch with averaged weights and dropout,
    and one inside an epoch of its second phase.
    """
    return shutil.copytree(FIXTURES / "format-1-killed", tmp_path / "killed")


def test_a_killed_run_shows_how_far_each_trial_came(killed):
    found = {s.trial.variant: (s.state, s.epochs) for s in standings(tsjax.load(killed / "run"))}
    assert found == {
        "done": ("done", 3),
        "averaged": ("waiting", 1),
        "second phase": ("waiting", 4),
        "not begun": ("waiting", 0),
    }


def test_a_killed_run_resumes_from_its_checkpoints_to_the_released_results(killed, monkeypatch):
    steps = collections.Counter()
    monkeypatch.setattr(
        Heartbeat, "stepped", lambda _, trials, useful, all_: steps.update({trials[0]: useful})
    )
    config = json.loads((killed / "sweep.json").read_text())
    run = sweep(killed / "run", killed / "waves.csv", config=config)

    # An epoch has 5 steps, and a phase 3 epochs.
    left = {"averaged": 15 - 7, "second phase": 30 - 23, "not begun": 15}
    assert {trial.variant: count for trial, count in steps.items()} == left
    for name, made in (
        ("results.csv", pd.read_csv(killed / "run/results.csv")),
        ("curves.csv", pd.concat({t: run.curve(t) for t in run.trials}, names=["trial"])),
    ):
        expected = pd.read_csv(killed / name)
        pd.testing.assert_frame_equal(made.reset_index()[list(expected)], expected, rtol=1e-4)
    assert not list(run.path.glob("trials/*/checkpoint-*")) + list(run.path.rglob(".partial-*"))


def test_a_released_run_grows_and_drops_weights_of_both_ages(killed):
    config = json.loads((killed / "sweep.json").read_text())
    config["variants"] = {"done": config["variants"]["done"]}
    (old,) = tsjax.load(killed / "run").finished()
    forecast = tsjax.load(killed / "run").forecast(trial=old.id, quiet=True)

    run = sweep(killed / "run", killed / "waves.csv", config=config, lr=[1e-5, 0.01], keep=1)
    assert json.loads((run.path / "run.json").read_text())["tsjax_format"] == FORMAT
    assert {t.lr: run.has_weights(t) for t in run.finished()} == {0.01: True, 1e-5: False}
    assert run.forecast(trial=old.id, quiet=True).equals(forecast)

    run = sweep(killed / "run", killed / "waves.csv", config=config, epochs=20, keep=1)
    assert [t.train.epochs for t in run.finished() if run.has_weights(t)] == [20]


def test_a_folder_keeps_the_best_recipe_that_it_began_with(tmp_path, monkeypatch, capsys):
    data, settings = FIXTURES / "format-1-killed/waves.csv", {"epochs": 1, "model.width": 4}
    released_id = "t9b76042fb30"  # What format 1's release made of this call.
    with monkeypatch.context() as patch:
        patch.setattr("tsjax.sweeps.EDITION", 1)
        assert list(sweep(tmp_path / "old", data, **settings).trials) == [released_id]

    run = tsjax.sweep(data, out=tmp_path / "old", report=False, seed=[2024, 1], **settings)
    said = capsys.readouterr().err
    assert "an earlier edition of a recipe" in said
    assert "Reusing 1 finished trial" in said
    assert [trial.closed_form for trial in run.finished()] == ["none"] * 2

    (default,) = Sweep.of(data, None, None, {}, tmp_path / "old").grid.trials
    assert default.model_name == "tqnet"

    for _ in range(2):
        (trial,) = sweep(tmp_path / "new", data, **settings).finished()
        assert trial.closed_form == "blend"


def test_a_folder_keeps_the_paper_recipe_that_it_began_with(tmp_path, monkeypatch):
    def weights_in(folder):
        settings = {"model": "tvdn", "recipe": "Weather", "lookback": 8, "horizon": 2}
        prepared = Sweep.of(FIXTURES / "format-1-killed/waves.csv", None, None, settings, folder)
        RunFolder(folder).add(prepared.grid)
        return [
            (t["model.temporal_weights"], t.labels.get("edition")) for t in prepared.grid.trials
        ]

    with monkeypatch.context() as patch:
        patch.setattr("tsjax.sweeps.EDITION", 1)
        assert weights_in(tmp_path / "old") == [("dense", None)]
    assert weights_in(tmp_path / "old") == [("dense", None)]
    assert weights_in(tmp_path / "new") == weights_in(tmp_path / "new") == [("shared", "6")]
