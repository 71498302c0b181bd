"""A user's subclass of `tsjax.Solved`."""

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import tsjax
from tests.support.sweeps import cycles, sweep
from tsjax import models

SIZES = {"lookback": 16, "horizon": 6}


class LeastSquares(tsjax.Solved):
    penalty: float = 1.0

    def forecast(self, x, context):
        return x @ self.param("map", nn.initializers.zeros, (x.shape[-1], self.horizon))

    def solve(self, windows):
        gram, moments = self.penalty * np.eye(windows.lookback), 0
        for x, y, _ in windows.batches(50):
            x, y = x.reshape(-1, x.shape[-1]), y.reshape(-1, y.shape[-1])
            x, y = (each[~np.isnan(y).any(1)] for each in (x, y))
            gram, moments = gram + x.T @ x, moments + x.T @ y
        return {"map": np.linalg.solve(gram, moments)}


class CycleMeans(tsjax.Solved):
    def forecast(self, x, context):
        table = self.param("table", nn.initializers.zeros, (self.period, x.shape[1]))
        phases = (context.origin[:, None] + jnp.arange(self.horizon)) % self.period
        return table[phases].swapaxes(1, 2)

    def solve(self, windows):
        _, y, origin = windows.sample(200)
        phases = range(self.period)
        return {"table": np.stack([y[origin % self.period == at, :, 0].mean(0) for at in phases])}


class WrongShape(LeastSquares):
    def solve(self, windows):
        return {"map": np.zeros((windows.lookback, self.horizon + 1))}


class NoSolver(tsjax.Solved):
    def forecast(self, x, context):
        return x[..., -self.horizon :]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    grid = {"seed": [0, 1], "set": {"model.penalty": [1.0, 1e5]}}
    return sweep(tmp_path_factory.mktemp("solved"), model=LeastSquares, **SIZES, **grid)


def test_it_is_solved_once_for_each_setting_on_the_training_windows(run):
    assert list(run.results["status"]) == ["done"] * 2
    best = run.ranked()[0][0]
    assert (best["model.penalty"], best.seed, best.is_solved) == (1.0, None, True)
    train = run.predictions(best, split="train")
    x, y = train.history.reshape(-1, 16), train.target.reshape(-1, 6)
    expected = np.linalg.solve(x.T @ x + np.eye(16), x.T @ y)
    np.testing.assert_allclose(run.predictor(best).variables["params"]["map"], expected, atol=2e-3)
    assert run.records[best.id].test_mse < 0.05


def test_its_folder_opens_without_the_class(run, monkeypatch):
    forecast = run.forecast()
    name = run.finished()[0].model_name
    monkeypatch.delitem(models.MODELS, name)
    monkeypatch.delitem(models.SOURCES, name)
    opened = tsjax.load(run.path)
    assert all(trial.is_solved for trial in opened.finished())
    assert len(opened.summary()) == 2
    with pytest.raises(tsjax.UserError, match="register_model"):
        opened.forecast()
    tsjax.register_model(LeastSquares)
    assert tsjax.load(run.path).forecast().equals(forecast)


def test_it_gets_the_period_and_the_origins(tmp_path):
    run = sweep(tmp_path, model=CycleMeans, **SIZES, period=[7, 8])
    errors = run.results.set_index("period")["test_mse"]
    assert errors[8] < 0.05 < 0.9 < errors[7]


def test_it_is_solved_on_pooled_series_and_again_on_all_rows(tmp_path):
    data = (cycles() + 5).set_index(pd.date_range("2024-01-01", periods=400))
    run = sweep(tmp_path, data, model=LeastSquares, **SIZES, series="pooled", refit=True)
    forecast = run.forecast()
    truth = cycles(rows=406, noise=0).iloc[400:] + 5
    np.testing.assert_allclose(forecast[list(truth)], truth, atol=0.3)
    first, again = (tsjax.load(path).predictor() for path in (tmp_path, tmp_path / "refit"))
    assert not np.array_equal(first.variables["params"]["map"], again.variables["params"]["map"])


def test_the_effect_of_a_known_input_is_fitted_for_it(tmp_path):
    data = cycles()
    data["offer"] = np.random.default_rng(1).random(len(data)) < 0.3
    data["offer"] = data["offer"].astype(float)
    data[["c0", "c1", "c2"]] += 3 * data[["offer"]].to_numpy()
    run = sweep(tmp_path, data, model=LeastSquares, **SIZES, future=["offer"])
    assert run.results["test_mse"].item() < 0.1


@pytest.mark.parametrize(
    ("model", "reason"), [(WrongShape, "(16, 7)"), (NoSolver, "needs a method solve")]
)
def test_a_faulty_solver_fails_its_trial_with_the_cause(tmp_path, model, reason):
    (row,) = sweep(tmp_path, model=model, **SIZES).results.itertuples()
    assert row.status == "failed"
    assert reason in row.reason


def test_a_solution_that_is_not_a_number_diverges_and_cannot_win(tmp_path):
    class Fragile(LeastSquares):
        def solve(self, windows):
            return {"map": super().solve(windows)["map"] * (np.nan if self.penalty == 1 else 1)}

    run = sweep(tmp_path, model=Fragile, **SIZES, set={"model.penalty": [1.0, 2.0]})
    assert list(run.results["status"]) == ["diverged", "done"]
    assert "the validation MSE became nan" in repr(run)
    assert run.forecast(quiet=True).notna().all(axis=None)
    assert "became nan" in run.report().read_text()
