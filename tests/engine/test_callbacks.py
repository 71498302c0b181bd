import threading

import numpy as np
import pandas as pd
import pytest

import tsjax
from tests.support.durability import exit_code
from tests.support.sweeps import LINEAR, assert_same_trial, cycles, sweep

GRID = {**LINEAR, "epochs": 4, "seed": [1, 2]}


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return sweep(tmp_path_factory.mktemp("whole"), **GRID)


def stop_seed_1(event):
    return isinstance(event, tsjax.EpochEnded) and (event.settings["seed"], event.epoch) == (1, 2)


def test_events_tell_each_epoch_and_then_the_result(whole, tmp_path):
    events = []
    # A logger's answer, such as a count of characters, stops nothing.
    run = sweep(tmp_path, **GRID, callbacks=[events.append, lambda event: 1])
    for row in run.results.itertuples():
        *epochs, last = [event for event in events if event.trial == row.trial]
        curve = run.curve(row.trial)
        told = pd.DataFrame(map(vars, epochs)).set_index("epoch")
        pd.testing.assert_frame_equal(told[curve.columns], curve, check_index_type=False)
        assert told.index[told["is_best"]][-1] == row.best_epoch
        assert isinstance(last, tsjax.TrialFinished)
        assert (last.status, last.epochs, last.test_mse) == ("done", 4, row.test_mse)
        assert_same_trial(run, whole, row.trial)


@pytest.mark.parametrize("pack", [1, 2])
def test_a_stopped_trial_keeps_its_weights_and_is_never_taken_for_done(whole, tmp_path, pack):
    run = sweep(tmp_path, **GRID, pack=pack, callbacks=lambda event: np.bool_(stop_seed_1(event)))
    stopped, other = run.results.itertuples()
    assert (stopped.status, stopped.epochs) == ("pruned", 2)
    assert "callback" in stopped.reason
    assert np.isnan(stopped.test_mse)
    errors = run.predictor(stopped.trial).errors("val").means()
    assert errors == pytest.approx((stopped.val_mse, stopped.val_mae), rel=1e-5)
    assert len(run.forecast(trial=stopped.trial, level=80, quiet=True)) == 6
    assert_same_trial(run, whole, other.trial)

    assert_same_trial(sweep(tmp_path, **GRID, prune=pack == 2), whole, stopped.trial)


def test_a_stop_at_the_last_epoch_leaves_the_trial_done(tmp_path):
    run = sweep(tmp_path, **LINEAR, epochs=1, callbacks=[lambda event: True])
    assert list(run.results["status"]) == ["done"]


def test_a_stop_ends_all_phases_and_works_beside_pruning_and_keep(tmp_path):
    small = {"model": "tvdn", "set": {"model.layers": 1, "model.heads": 2, "closed_form": "blend"}}
    run = sweep(tmp_path, **GRID | small | {"epochs": 2}, prune=True, callbacks=[stop_seed_1])
    assert list(run.results["epochs"]) == [2, 4]
    assert np.isfinite(run.predictions(run.results["trial"][0], "val").forecast).all()
    run.keep_best(1)
    assert list(map(run.has_weights, run.trials)) == [False, True]


@pytest.mark.parametrize("kind", [tsjax.EpochEnded, tsjax.TrialFinished])
def test_a_callbacks_exception_reaches_the_caller_and_loses_nothing(whole, tmp_path, kind):
    def faulty(event):
        if isinstance(event, kind):
            raise OSError("the logger is down")

    with pytest.raises(OSError, match="logger is down"):
        sweep(tmp_path, **GRID, pack=2, callbacks=[faulty])
    events = []
    run = sweep(tmp_path, **GRID, callbacks=[events.append])
    assert 1 not in [getattr(event, "epoch", None) for event in events]
    for trial in whole.trials:
        assert_same_trial(run, whole, trial)


def test_what_cannot_be_called_or_sent_is_refused(tmp_path):
    with pytest.raises(tsjax.UserError, match="function of one event"):
        sweep(tmp_path, **GRID, callbacks=["print"])
    lock = threading.Lock()
    with pytest.raises(tsjax.UserError, match="callback cannot be sent"):
        sweep(tmp_path, **GRID, callbacks=[lambda event: lock], slurm={"executor": "local"})


def test_tensorboard_reads_what_the_flag_writes(tmp_path):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
    from tensorboard.util.tensor_util import make_ndarray

    cycles().to_csv(tmp_path / "d.csv", index=False)
    config = tmp_path / "config.py"
    config.write_text(f"def get_config():\n    return {GRID | {'variants': {'../../up': {}}}}")
    out = tmp_path / "run"
    flags = ["--data", tmp_path / "d.csv", "--out", out, "--no-report", "--optimizer", "lion"]
    assert not exit_code(["sweep", config, *flags, "--tensorboard"])
    run = tsjax.load(out)
    for trial in run.trials.values():
        assert trial.train.optimizer == "lion"
        (folder,) = (out / "tensorboard").glob(f"dlinear*seed={trial.seed}*{trial.id}")
        board = EventAccumulator(str(folder)).Reload()
        read = {
            tag: {e.step: float(make_ndarray(e.tensor_proto)) for e in board.Tensors(tag)}
            for tag in ("val/mse", "test/mse")
        }
        assert read["val/mse"] == pytest.approx(run.curve(trial)["val_mse"].to_dict())
        assert list(read["test/mse"].values()) == pytest.approx([run.records[trial.id].test_mse])


def test_tensorboard_names_its_extra(tmp_path, monkeypatch):
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    with pytest.raises(tsjax.UserError, match=r"tsjax\[tensorboard\]"):
        sweep(tmp_path, **GRID, tensorboard=True)
