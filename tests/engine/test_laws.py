import os
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import tsjax
from tests.support.sweeps import TINY_TQNET, assert_same_trial, cycles, sweep, weights

STOPPING = {**TINY_TQNET, "lr": 5e-3, "epochs": 14, "patience": 2, "seed": 1, "train.decay": 1.0}
STOPPING["train.average"] = 0.0  # Averaged weights would improve to the last epoch.
GRID = {"seed": [0, 1, 2], "lr": [5e-3, 1e-2], "period": [8, 11], "horizon": [6, 13]}


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    return sweep(tmp_path_factory.mktemp("alone"), **STOPPING)


@pytest.fixture(scope="module")
def packed(tmp_path_factory):
    """The 24-lane grid, and the names of the programs that were compiled for it."""
    compiled = []

    def listen(event, seconds, fun_name="", **details):
        if event == "/jax/core/compile/backend_compile_duration":
            compiled.append(fun_name)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        return sweep(tmp_path_factory.mktemp("packed"), **STOPPING | GRID, pack=24), compiled
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def test_law_1_company_changes_neither_result_nor_stop(alone, packed):
    (trial,) = alone.trials.values()
    assert trial["model.dropout"] > 0
    assert 3 < alone.results["epochs"].item() < 14
    assert packed[0].results["epochs"].nunique() > 2
    assert_same_trial(alone, packed[0], trial.id)


def test_24_lanes_compile_their_training_program_once(packed):
    run, compiled = packed
    assert list(run.results["status"]) == ["done"] * 24
    assert run.results["val_mse"].nunique() == 24
    assert sum("train_steps" in name for name in compiled) == 1


def test_law_1_holds_in_refilled_lanes_with_other_lane_values(alone, tmp_path):
    others = {"model.dropout": [0.0, 0.5], "train.weight_decay": [0.1, 0.0], "patience": [1, 2]}
    refilled = sweep(tmp_path, **STOPPING | others, pack=3)
    assert list(refilled.trials)[-1] in alone.trials
    assert_same_trial(alone, refilled, *alone.trials)


def test_law_1_holds_on_several_devices_that_do_not_divide_the_lanes(packed, tmp_path):
    script = f"""
import re, jax, numpy as np
from tests.support.sweeps import sweep
from tsjax.engine.programs import Program
from tsjax.engine.pack import Pack
train = Pack.train
def sharded(pack, epochs):
    train(pack, epochs)
    assert len(pack.state.loss.sharding.device_set) == 3 and pack.state.loss.shape == (6,)
    for index, device in enumerate(np.repeat(jax.devices(), 2)):
        own = pack.read_state(index)
        assert all(leaf.devices() == {{device}} for leaf in jax.tree.leaves(own))
        assert own.loss == pack.losses()[index]
Pack.train = sharded
compile = Program._compile
def local(program, *arguments):
    compiled = compile(program, *arguments)
    assert not re.search("all-gather|all-reduce|all-to-all|collective", compiled.as_text())
    return compiled
Program._compile = local
sweep({str(tmp_path)!r}, **{STOPPING | GRID | {"period": 8}!r}, pack=5)
"""
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "3", "JAX_PLATFORMS": "cpu"}
    subprocess.run(
        [sys.executable, "-c", script], env=environment, cwd=Path(__file__).parents[2], check=True
    )
    spread = tsjax.load(tmp_path)
    assert len(spread.records) == 12
    for trial in spread.trials:
        assert_same_trial(spread, packed[0], trial)


def test_law_2_test_rows_change_no_weight(tmp_path):
    changed = cycles()
    changed.iloc[330:] = 50 * np.random.default_rng(1).normal(size=(70, 3))
    settings = STOPPING | {"period": "auto", "horizon": [6, 13], "lookback": None, "pack": 2}
    runs = [
        sweep(tmp_path / str(i), data, **settings) for i, data in enumerate((cycles(), changed))
    ]
    for ours, theirs in zip(*(run.trials.values() for run in runs), strict=True):
        assert ours.settings == theirs.settings
        assert runs[0].curve(ours).equals(runs[1].curve(theirs))
        assert all(map(np.array_equal, weights(runs[0], ours), weights(runs[1], theirs)))
    assert (runs[1].results["test_mse"] > 100 * runs[0].results["test_mse"]).all()


def test_law_3_every_window_counts(tmp_path):
    frame = cycles(rows=1931, channels=40)
    frame.iloc[[1400, 1925, 1930], 3] = np.nan
    run = sweep(tmp_path, frame, model="last_value", lookback=5, horizon=[3, 10], pack=2)
    train_end, val_end = 1351, 1545
    values = (frame - frame[:train_end].mean()) / frame[:train_end].std(ddof=0)
    filled, values = values.ffill().to_numpy(), values.to_numpy()
    for row in run.results.itertuples():
        for split, first, end in (("val", train_end, val_end), ("test", val_end, 1931)):
            origins = range(first, end - row.horizon + 1)
            errors = np.array([values[o : o + row.horizon] - filled[o - 1] for o in origins])
            assert getattr(row, f"{split}_mse") == pytest.approx(np.nanmean(errors**2), 1e-5)
            assert getattr(row, f"{split}_mae") == pytest.approx(np.nanmean(abs(errors)), 1e-5)
        assert row.test_windows == len(origins)


def test_the_score_without_the_last_batch_is_a_column_of_its_own(alone):
    assert "test_mse_drop_last" not in alone.results
    run = sweep(alone.path, **STOPPING, drop_last_score=True)
    (trial,) = run.trials.values()
    squared, _, count = run.errors(trial).by_window
    whole = len(count) // trial["train.batch_size"] * trial["train.batch_size"]
    assert whole < len(count)
    assert run.results["test_mse_drop_last"].item() == pytest.approx(
        squared[:whole].sum() / count[:whole].sum()
    )
    assert run.results["test_mse"].item() == pytest.approx(squared.sum() / count.sum())


CLOSED_FORMS = {
    "ridge": {"model": "ridge", "lookback": 16, "horizon": 6, "period": 8},
    "blend": {**STOPPING, "epochs": 3, "closed_form": "blend", "model.dropout": 0.0},
    "start": {**STOPPING, "epochs": 3, "closed_form": "start", "model.dropout": 0.0},
}


def with_gaps():
    return cycles().mask(np.random.default_rng(3).random((400, 3)) < 0.03)


@pytest.fixture(scope="module", params=CLOSED_FORMS)
def solved(request, tmp_path_factory):
    settings = CLOSED_FORMS[request.param]
    return settings, sweep(tmp_path_factory.mktemp("solved"), with_gaps(), **settings)


def test_law_1_holds_for_a_closed_form(solved, tmp_path):
    settings, alone = solved
    longer = {"horizon": 13, "period": 70, "seed": 2}
    longer |= {"lookback": 30} if settings["model"] == "ridge" else {}
    config = {**settings, "variants": {"longer": longer, "own": {}}}
    together = sweep(tmp_path, with_gaps(), config=config, pack=2)
    (trial,) = alone.trials
    assert_same_trial(alone, together, trial)
    assert together.records[trial].chosen == pytest.approx(alone.records[trial].chosen, abs=1e-3)


def test_law_2_holds_for_a_closed_form(solved, tmp_path):
    settings, alone = solved
    changed = with_gaps()
    changed.iloc[320:] = 50 * np.random.default_rng(1).normal(size=(80, 3))
    other = sweep(tmp_path, changed, **settings)
    assert all(map(np.array_equal, weights(alone, *alone.trials), weights(other, *other.trials)))
    assert other.results["val_mse"].item() == alone.results["val_mse"].item()
    assert other.results["test_mse"].item() > 100 * alone.results["test_mse"].item()


def test_law_3_holds_for_a_closed_form(solved):
    _, run = solved
    predictor, row = run.predictor(*run.trials), run.results.iloc[0]
    filled = predictor.dataset.values
    values = np.where(with_gaps().isna(), np.nan, filled)
    for split, first, end in (("val", 240, 320), ("test", 320, 400)):
        origins = np.arange(first, end - 6 + 1, dtype=np.int32)
        forecast = predictor(np.stack([filled[o - 16 : o].T for o in origins]), origins)
        errors = np.stack([values[o : o + 6].T for o in origins]) - np.asarray(forecast)
        assert row[f"{split}_mse"] == pytest.approx(np.nanmean(errors**2), 1e-4)
    assert row["test_windows"] == len(origins)
