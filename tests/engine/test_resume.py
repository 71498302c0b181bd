import shutil
import threading

import pandas as pd
import pytest

import tsjax
from tests.support.durability import (
    arguments,
    assert_same_results,
    at_checkpoint,
    exit_code,
    finished_files,
    press_ctrl_c,
    progress,
    sweep,
    trial_folders,
    until,
)
from tsjax.engine.heartbeat import Heartbeat
from tsjax.engine.interrupts import Interrupted
from tsjax.engine.monitor import Monitor


def test_a_resume_keeps_patience_and_best_weights(data, tmp_path):
    hasty = {"lr": 0.3, "epochs": 30, "patience": 3, "seed": 1}
    whole = sweep(data, tmp_path / "whole", **hasty)
    best, epochs = whole.results.loc[0, ["best_epoch", "epochs"]]
    assert epochs == best + 3

    out = tmp_path / "cut"
    # Each epoch is one call, and every call ends with a save.
    with at_checkpoint(press_ctrl_c, best + 2), pytest.raises(Interrupted, match=str(out)):
        sweep(data, out, checkpoint_seconds=0, **hasty)
    assert best <= len(progress(trial_folders(out)[0]).curve) < epochs
    sweep(data, out, **hasty)
    assert_same_results(out, whole.path)


def test_a_resume_inside_an_epoch_repeats_no_step(data, reference, tmp_path, monkeypatch):
    sweep(data, tmp_path, seed=1)
    # It resumes with calls of another length.
    with monkeypatch.context() as patch, at_checkpoint(press_ctrl_c, 1), pytest.raises(Interrupted):
        patch.setattr("tsjax.engine.family._MOST_STEPS_A_CALL", 2)
        sweep(data, tmp_path, checkpoint_seconds=0)
    (saved,) = [progress(files) for files in trial_folders(tmp_path) if not files.has_result()]
    steps = tsjax.plan(data, model="dlinear", lookback=8, horizon=2).families[0].steps
    assert 0 < saved.step < steps

    taken = []
    monkeypatch.setattr(Heartbeat, "stepped", lambda _, trials, useful, all_: taken.append(useful))
    sweep(data, tmp_path)
    assert sum(taken) == 6 * steps - saved.step
    assert_same_results(tmp_path, reference)


def test_a_second_ctrl_c_still_names_the_folder(data, tmp_path, monkeypatch):
    def execute(*arguments, **more):
        raise KeyboardInterrupt

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tsjax.sweeps.execute", execute)
    for name in ("sweep-1", "sweep-2"):
        with pytest.raises(Interrupted, match=f"runs/{name}"):
            sweep(data, None)


def test_a_larger_grid_trains_only_the_new_trials(data, finished):
    before = finished_files(finished)
    run = sweep(data, finished, seed=[1, 2, 3])
    assert list(run.results["seed"]) == [1, 2, 3]
    assert before.items() < finished_files(finished).items()


def test_a_changed_setting_is_a_new_trial(data, finished):
    table = sweep(data, finished, seed=1, set={"train.beta1": 0.5}).results
    assert list(table["train.beta1"]) == [0.9, 0.9, 0.5]
    assert table["test_mse"].nunique() == 3


def test_changed_data_under_the_same_name_is_trained_again(data, finished, tmp_path):
    old = sweep(shutil.copy(data, tmp_path), finished).results
    frame = pd.read_csv(data)
    frame.loc[len(frame) - 1, "a"] += 5
    frame.to_csv(tmp_path / data.name, index=False)
    run = sweep(tmp_path / data.name, finished, seed=1)
    assert (len(run.results), run.superseded) == (1, 2)
    assert run.results.loc[0, "test_mse"] > old.loc[0, "test_mse"]


@pytest.mark.parametrize("edit", [("GAIN = 1.0", "GAIN = 0.5"), ("** 3", "** 4")])
def test_an_edited_model_or_loss_is_trained_again(data, own_config, tmp_path, edit):
    def results():
        return sweep(data, tmp_path / "run", config=own_config, model=None, seed=1).results

    assert len(results()) == len(before := results()) == 1
    own_config.write_text(own_config.read_text().replace(*edit))
    assert results()["test_mse"].item() != before["test_mse"].item()


def test_a_moved_folder_resumes_and_forecasts(data, halfway, reference, tmp_path):
    moved = shutil.move(halfway, tmp_path / "another place")
    run, original = sweep(data, moved), tsjax.load(reference)
    assert_same_results(moved, reference)
    for trial in run.trials:
        test_mse, _ = run.predictor(trial).errors("test").means()
        assert test_mse == pytest.approx(original.records[trial].test_mse)


def test_a_trial_that_another_worker_drops_is_taken_over(data, halfway, reference, monkeypatch):
    (files,) = [files for files in trial_folders(halfway) if not files.has_result()]
    said, lock = [], files.lock()
    monkeypatch.setattr(Monitor, "warn", lambda _, message: said.append(message))
    lock.acquire()
    other = threading.Thread(target=lambda: until(lambda: said) and lock.release(), daemon=True)
    other.start()
    sweep(data, halfway)
    assert "Another process is training" in said[0]
    assert_same_results(halfway, reference)


def test_keep_leaves_the_best_settings_weights_and_every_result(data, finished):
    run = sweep(data, finished, lr=[1e-5, 0.01], keep=1)
    assert list(run.results["status"]) == ["done"] * 4
    assert {(t["lr"], run.has_weights(t)) for t in run.finished()} == {(1e-5, False), (0.01, True)}
    with pytest.raises(tsjax.UserError, match="no stored weights"):
        run.predictor(run.finished()[-1])
    before = finished_files(finished)
    assert exit_code(arguments(data, finished, lr=[1e-5, 0.01], keep=1)) == 0
    assert finished_files(finished) == before
