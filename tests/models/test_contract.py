"""What every registered model must do."""

import numpy as np
import pytest

import tsjax
from tests.support.sweeps import assert_same_trial, cycles, sweep
from tsjax.models import BUILT_IN

ENCODER = {"model.layers": 1, "model.heads": 2, "model.hidden": 8}
SMALL = {
    "tqnet": {"model.width": 40},
    "ctpnet": {"model.interval": 4, "model.width": 8, "model.hidden": 8, "train.warmup": 1},
    "tvdn": {**ENCODER, "model.blocks": 2},
    "timesql": {"model.width": 8, "model.scales": ((5, 3), (11, 4)), "model.dropout": 0.1},
    "dlinear": {"model.kernel": 5, "model.temporal_query": True},
    "cyclenet": {"model.width": 16},
    "itransformer": {**ENCODER, "model.width": 16, "model.temporal_query": True},
    "patchtst": {**ENCODER, "model.width": 8, "model.patch": 6, "model.stride": 4},
    "client": ENCODER,
    "timexer": {**ENCODER, "model.width": 16, "model.patch": 6},
}
OWN_LOSS = {"ctpnet": ["mae"], "timesql": ["sql"]}
OWN_LOSS |= {"last_value": [], "seasonal_naive": [], "ridge": [], "ets": [], "theta": []}
ODD = {"lookback": 19, "horizon": 5, "period": 8, "lr": 1e-2, "epochs": 4, "batch_size": 16}


@pytest.fixture(scope="module", params=BUILT_IN)
def settings(request):
    return {"model": request.param, **ODD, **SMALL.get(request.param, {})}


@pytest.fixture(scope="module")
def alone(settings, tmp_path_factory):
    return sweep(tmp_path_factory.mktemp("alone"), **settings)


def assert_packing_changes_nothing(settings, alone, out):
    company = {"longer": {"horizon": 11, "period": 13, "lr": 3e-3, "seed": 1}, "own": {}}
    grid = {"config": {**settings, "variants": company}, "pack": 2}
    # Horizons are solved apart.
    programs = 2 if settings["model"] in ("ridge", "ets", "theta") else 1
    assert len(tsjax.plan(cycles(), **grid).families) == programs
    packed = sweep(out, **grid)
    assert list(packed.results["status"]) == ["done", "done"]
    assert_same_trial(alone, packed, *alone.trials)


def test_packed_horizons_and_periods_change_no_result(settings, alone, tmp_path):
    assert list(alone.results["loss"].dropna()) == OWN_LOSS.get(settings["model"], ["mse"])
    if settings["model"] == "ctpnet":
        # At the kink of |e| rounding can turn a gradient round. In CTPNet that grows beyond the
        # tolerance for 4 of 100 seeds in two epochs, and for none in one.
        settings = settings | {"epochs": 1}
        alone = sweep(tmp_path / "alone", **settings)
    assert_packing_changes_nothing(settings, alone, tmp_path / "packed")


def test_packing_changes_no_later_epoch_of_ctpnet_under_a_smooth_loss(tmp_path):
    settings = {"model": "ctpnet", "loss": "mse", **ODD, **SMALL["ctpnet"]}
    alone = sweep(tmp_path / "alone", **settings)
    assert_packing_changes_nothing(settings, alone, tmp_path / "packed")


def test_learns_a_sinusoid(settings, alone):
    (score,) = alone.results["test_mse"]
    if settings["model"] == "last_value":
        # Over 5 steps of a cycle of 8 the last value is mostly out of phase.
        expected = np.mean([2 - 2 * np.cos(2 * np.pi * step / 8) for step in range(1, 6)])
        assert score == pytest.approx(expected, rel=0.05)
    else:
        assert score < 0.1  # The mean scores 1, and the noise alone 0.02.


def test_loaded_weights_give_the_stored_scores(alone):
    run = tsjax.load(alone.path)
    (trial,) = run.trials
    record, predictor = run.records[trial], run.predictor(trial)
    assert predictor.errors("test").means() == pytest.approx(
        (record.test_mse, record.test_mae), 1e-4
    )
    assert predictor.errors("val").means()[0] == pytest.approx(record.val_mse, 1e-4)


def test_one_channel(settings, alone, tmp_path):
    run = sweep(tmp_path, cycles(channels=1), **settings)
    assert run.results["test_mse"].item() < alone.results["test_mse"].item() + 0.1
    assert run.forecast().shape == (5, 2)
