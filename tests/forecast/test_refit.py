import numpy as np
import pandas as pd
import pytest

import tsjax
from tests.support.sweeps import LINEAR, TINY_TQNET, cycles, dataset, sweep, trials, weights
from tsjax.spec.refit import twin
from tsjax.train.schedule import Point, Progress


@pytest.mark.parametrize(
    "settings",
    [
        {"model": "ridge", "model.per_channel": True},
        {"model": "ridge", "model.per_channel": True, "extra_lookbacks": 3},
        {"model": "cyclenet", "model.head": "linear", "lr": 0.02, "closed_form": "blend"},
    ],
    ids=["ridge", "averaged ridge", "cyclenet"],
)
def test_a_refit_learns_the_newest_rows_and_changes_no_score(tmp_path, settings):
    frame = pd.concat([cycles(240, 2), 3 * cycles(160, 2, period=16)], ignore_index=True)
    settings = settings | {"lookback": 4, "horizon": 8, "period": 16, "split": "0.5,0.1,0.4"}
    plain = sweep(tmp_path, frame, **settings)
    before, table = plain.forecast(), (tmp_path / "results.csv").read_bytes()
    run = sweep(tmp_path, frame, **settings, refit=True)
    truth = 3 * cycles(168, 2, period=16, noise=0)[160:].to_numpy()
    errors = [
        np.abs(made[["c0", "c1"]].to_numpy() - truth).mean() for made in (before, run.forecast())
    ]
    assert errors[1] < 0.6 * errors[0]
    assert (tmp_path / "results.csv").read_bytes() == table

    inner = tsjax.load(tmp_path / "refit")
    (record,), (again,) = run.records.values(), inner.records.values()
    assert again.chosen == record.chosen and again.test_mse is None and again.val_mse is None
    assert len(again.progress.curve) == again.progress.best_epoch == record.progress.best_epoch
    assert sweep(tmp_path, frame, **settings).forecast().equals(run.forecast())
    assert sweep(tmp_path, frame, **settings, refit=False).forecast().equals(before)


def test_only_the_best_settings_are_refitted_and_alike_in_any_pack(tmp_path):
    grid = TINY_TQNET | {"epochs": 3, "seed": [1, 2], "lr": [1e-6, 1e-2], "refit": True}
    for pack in (1, 2):
        sweep(tmp_path / str(pack), **grid, pack=pack)
    alone, packed = (tsjax.load(tmp_path / name / "refit") for name in "12")
    assert [(t.lr, t.seed) for t in alone.finished("done")] == [(1e-2, 1), (1e-2, 2)]
    for trial in alone.trials:
        for ours, theirs in zip(weights(alone, trial), weights(packed, trial), strict=True):
            np.testing.assert_allclose(ours, theirs, atol=2e-3)


def test_each_phase_is_repeated_up_to_its_best_epoch(tmp_path):
    small = {"model.layers": 1, "model.heads": 2, "model.hidden": 8, "model.blocks": 2}
    run = sweep(tmp_path, model="tvdn", lookback=16, horizon=6, epochs=2, refit=True, **small)
    ((trial, record),) = ((run.trial(name), record) for name, record in run.records.items())
    inner = tsjax.load(tmp_path / "refit")
    (again,) = inner.finished("done")
    assert tuple(inner.curve(again)["phase"].value_counts(sort=False)) == again.refit.epochs

    scores = [(0, 0.5), (0, 0.4), (0, 0.45), (1, 0.41), (1, 0.39), (1, 0.42)]
    curve = tuple(Point(phase, 0.1, 1.0, score, score) for phase, score in scores)
    for best, epochs in ((5, (2, 2)), (2, (2,))):
        assert (
            twin(trial, run.dataset(trial), Progress(curve, best), record.chosen).refit.epochs
            == epochs
        )


def test_the_epochs_that_are_repeated_follow_the_monitored_score():
    (trial,) = trials(**LINEAR, **{"train.monitor": "mae"})
    curve = (Point(0, 0.1, 1.0, 0.1, 0.5), Point(0, 0.1, 1.0, 0.2, 0.4))
    assert twin(trial, dataset(), Progress(curve, 2), {}).refit.epochs == (2,)


@pytest.mark.parametrize(("asked", "before", "after"), [(None, 60, 100), (20, 20, 20)])
def test_smoothing_reads_the_added_rows_unless_its_look_back_was_given(asked, before, after):
    (trial,) = trials(cycles(100), model="ets", horizon=4, period=8, lookback=asked)
    assert trial.lookback == before
    assert twin(trial, dataset(rows=100), Progress(), {}).lookback == after


def test_a_job_refits_when_the_last_trial_is_done(tmp_path):
    slurm = {"executor": "local", "wait": True, "jobs": 1}
    run = sweep(tmp_path / "run", model="ridge", lookback=8, horizon=4, refit=True, slurm=slurm)
    assert "Fitted again on all 400 rows." in run.forecast().attrs["notes"]


def test_refit_is_true_or_false(tmp_path):
    with pytest.raises(tsjax.UserError, match="refit must be true or false"):
        sweep(tmp_path, model="ridge", refit="yes")
