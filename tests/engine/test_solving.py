"""Ridges in a sweep, alone and plugged into a network. The laws are in test_laws.py."""

import flax.linen as nn
import jax
import numpy as np
import pytest

import tsjax
from tests.support.durability import at_checkpoint, press_ctrl_c
from tests.support.sweeps import LINEAR, assert_same_trial, cycles, sweep, watched
from tsjax import models
from tsjax.engine.interrupts import Interrupted
from tsjax.solve.ridge import Solver, sums
from tsjax.train.blend import TIE, best_share
from tsjax.train.task import history

RIDGE = {"model": "ridge", "lookback": 16, "horizon": 6, "period": 8}


def forecasts(run, trial, split="val"):
    predictor = run.predictor(trial)
    origins = np.array(run.trial(trial).origins(predictor.dataset, split), np.int32)
    return np.asarray(predictor(history(predictor.task, predictor.rows, origins), origins))


def test_a_ridge_runs_once_whatever_the_seeds_and_says_what_it_chose(tmp_path):
    run = sweep(tmp_path, **RIDGE, seed="1..4", lr=[0.1, 0.2], set={"model.weighting": 0.5})
    (row,) = run.results.to_dict("records")
    assert (row["status"], row["epochs"], row["chosen.weighting"]) == ("done", 0, 0.5)
    given = {f"model.{name}": row[f"chosen.{name}"] for name in ("penalty", "cycle_penalty")}
    run = sweep(tmp_path, **RIDGE, set={"model.weighting": 0.5, **given})
    assert list(run.results["test_mse"]) == [row["test_mse"]] * 2


def test_a_grid_sums_the_training_rows_once_for_each_weighting(tmp_path, monkeypatch):
    windows, gram = [], sums.gram

    def counting(series, weights, width):
        windows.append(np.count_nonzero(weights[0]))
        return gram(series, weights, width)

    monkeypatch.setattr(sums, "gram", counting)
    grid = {"period": "7..9", "lookback": [8, 16], "set": {"model.penalty": [0.1, 1]}}
    assert list(sweep(tmp_path, **RIDGE | grid).results["status"]) == ["done"] * 12
    assert [count for count in windows if count > 100] == [240, 240]


def test_with_a_target_it_reads_that_channel_alone(tmp_path):
    run = sweep(tmp_path / "all", **RIDGE, target="c1")
    alone = sweep(tmp_path / "one", cycles()[["c1"]], **RIDGE)
    assert run.results["test_mse"].item() == pytest.approx(alone.results["test_mse"].item())
    newer = cycles()[["c1"]]
    np.testing.assert_allclose(run.forecast(newer, quiet=True), alone.forecast(quiet=True), 1e-5)


def test_a_fault_in_the_solver_fails_the_trial_and_a_second_sweep_mends_it(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Solver, "fit", lambda *_: 1 / 0)
        assert "ZeroDivisionError" in sweep(tmp_path, **RIDGE).results["reason"].item()
    assert sweep(tmp_path, **RIDGE).results["status"].item() == "done"
    assert watched(tmp_path, RIDGE)[1].useful == 0


@pytest.mark.parametrize(
    "model",
    [{"model": "ridge"}, {"model": "cyclenet", "model.head": "linear", "lr": 0.02, "epochs": 12}],
    ids=lambda model: model["model"],
)
def test_two_periods_at_once_beat_either_and_forecast_in_phase(model, tmp_path):
    shapes = [np.random.default_rng(period).normal(size=period) for period in (7, 11)]
    steps = np.arange(606)
    clean = shapes[0][steps % 7] + shapes[1][steps % 11]
    data = clean[:600] + 0.05 * np.random.default_rng(0).normal(size=600)
    plain = {} if model["model"] == "ridge" else {"model.instance_norm": False}
    run = sweep(tmp_path, data, period=[7, 11, "7+11"], lookback=5, horizon=6, **model, **plain)
    *single, both = run.results["test_mse"]
    assert both < 0.8 * min(single)
    assert list(run.results["extra_periods"]) == [(), (), (11,)]
    # Without timestamps, the rows are placed by their values, in both cycles.
    forecast = run.forecast(data[450:], quiet=True).iloc[:, 1]
    assert np.square(forecast - clean[600:]).mean() < 0.25 * clean.var()


@pytest.fixture(scope="module")
def plugged(tmp_path_factory):
    """A ridge, and a network that has hardly trained: alone, blended and started from it."""
    network = {"lr": 1e-3, "epochs": 2, "closed_form": ["none", "blend", "start"]}
    ridge = {"model": "ridge", "model.per_channel": True, "model.cycle_penalty": "auto"}
    variants = {"ridge": ridge, "network": network}
    out = tmp_path_factory.mktemp("plugged")
    sweep(out, config={**LINEAR, "period": 8, "model.instance_norm": True, "variants": variants})
    return tsjax.load(out)


def test_a_blend_mixes_the_same_network_with_the_same_ridge(plugged):
    ridge, network, blend, _ = plugged.trials
    share = plugged.records[blend].chosen["ridge_share"]
    assert 0.5 < share < 1
    assert plugged.curve(blend).equals(plugged.curve(network))
    mixed = share * forecasts(plugged, ridge) + (1 - share) * forecasts(plugged, network)
    np.testing.assert_allclose(forecasts(plugged, blend), mixed, atol=1e-5)
    scores = [plugged.records[trial].val_mse for trial in (ridge, network, blend)]
    assert scores[2] <= (1 + 1.01 * TIE) * min(scores[:2])
    assert "ridge share" in str(plugged)


def test_a_network_that_starts_from_the_ridge_leaves_it_as_solved(plugged):
    ridge, network, _, started = plugged.trials
    solved = plugged.predictor(ridge).variables["params"]
    kept = plugged.predictor(started).variables["closed_form"]
    assert all(np.array_equal(kept[name], solved[name]) for name in solved)
    assert plugged.records[started].chosen == plugged.records[ridge].chosen
    assert plugged.records[started].val_mse < 0.5 * plugged.records[network].val_mse


def test_stored_plug_ins_give_their_scores_and_export(plugged, tmp_path):
    for trial in list(plugged.trials)[2:]:
        score, _ = plugged.predictor(trial).errors("test").means()
        assert score == pytest.approx(plugged.records[trial].test_mse, rel=1e-5)
        file = plugged.export(tmp_path / trial, trial=trial, quiet=True)
        model = jax.export.deserialize(bytearray(file.read_bytes()))
        exported = model.call(cycles().to_numpy(np.float32)[None, -16:], np.int32([400]))
        expected = plugged.forecast(trial=trial, quiet=True).iloc[:, 1:]
        np.testing.assert_allclose(exported[0], expected, atol=1e-5)


@pytest.mark.parametrize("lowest", [-0.4, 0.0, 0.2, 0.48, 0.9, 1.0, 1.6])
@pytest.mark.parametrize("curvature", [0.001, 0.05, 30.0])
def test_the_share_is_the_most_even_of_those_that_tie_on_validation(lowest, curvature):
    def error(share):
        return 1 + curvature * (share - lowest) ** 2

    shares = np.linspace(0, 1, 10_001)
    tied = shares[error(shares) <= (1 + TIE) * error(shares).min()]
    expected = tied[np.abs(tied - 0.5).argmin()]
    assert best_share(*map(error, (0, 0.5, 1))) == pytest.approx(expected, abs=2e-4)


@pytest.mark.parametrize("place", [2, 3], ids=["blend", "start"])
def test_a_plug_in_resumes_to_the_same_result(plugged, place, tmp_path):
    trial = list(plugged.trials.values())[place]
    with at_checkpoint(press_ctrl_c, 1), pytest.raises(Interrupted):
        sweep(tmp_path, **trial.settings, checkpoint_seconds=0)
    assert not tsjax.load(tmp_path).records
    assert_same_trial(plugged, sweep(tmp_path, **trial.settings), trial.id)


def test_a_users_model_named_ridge_stays_theirs_and_takes_the_plug_in(tmp_path):
    class Ridge(nn.Module):
        horizon: int
        path: str | None = None

        @nn.compact
        def __call__(self, x):
            return nn.Dense(self.horizon)(x)

    own = {"model": Ridge, "model.path": "../a", "closed_form": "blend", "epochs": 1}
    run = sweep(tmp_path, **RIDGE | own)
    assert run.results[["model", "epochs"]].values.tolist() == [["ridge", 1]]
    assert run.results["val_mse"].item() < 0.1
    models.MODELS["ridge"] = models.BUILT_IN["ridge"]
    del models.SOURCES["ridge"]
    with pytest.raises(tsjax.UserError, match="register_model"):
        tsjax.load(tmp_path).forecast()
