"""A PyTorch model's run is an ordinary run."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import torch
from torch import nn

import tsjax
from tests.pytorch.modules import MARKED, SHORT, Linear, by_pytorch, hourly
from tests.support.durability import assert_same_results, at_checkpoint, press_ctrl_c
from tests.support.sweeps import cycles, sweep
from tsjax.analysis import costs
from tsjax.engine.plan import make_plan
from tsjax.models.torch import operators

DATA = hourly()
GRID = SHORT | {"model": MARKED, "seed": 1, "epochs": 4}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return sweep(tmp_path_factory.mktemp("run"), DATA, **GRID)


def test_the_weights_load_into_a_module_that_forecasts_the_same(run):
    np.testing.assert_allclose(*by_pytorch(run), atol=1e-5)
    module = run.predictor().to_torch()
    assert not module.training
    assert module.norm.num_batches_tracked == 7 * run.results["best_epoch"][0]


def test_a_stopped_sweep_resumes_to_the_same_weights(run, tmp_path):
    with at_checkpoint(press_ctrl_c, 2), pytest.raises(KeyboardInterrupt):
        sweep(tmp_path, DATA, **GRID, checkpoint_seconds=0)
    assert not tsjax.load(tmp_path).finished()
    sweep(tmp_path, DATA, **GRID)
    assert_same_results(tmp_path, run.path)


def test_a_forecast_of_later_rows_has_their_marks_and_so_has_the_export(run, tmp_path):
    made = run.predictions(standardised=False)
    origin, expected = int(made.origins[7]), made.forecast[7]
    found = run.forecast(DATA[origin - 30 : origin])
    np.testing.assert_allclose(found[DATA.columns].T, expected, atol=1e-4)

    run.export(tmp_path / "model.jax")
    exported = jax.export.deserialize(bytearray((tmp_path / "model.jax").read_bytes()))
    history = DATA[origin - 8 : origin].to_numpy(np.float32)
    found = exported.call(np.stack([history] * 3), np.array([origin] * 2 + [origin + 1], np.int32))
    np.testing.assert_allclose(found[1].T, expected, atol=1e-4)
    assert not np.allclose(found[2], found[1], atol=1e-4)


def test_rows_without_times_need_an_origin_only_if_the_module_reads_its_marks(run, tmp_path):
    class Unmarked(Linear):
        def forward(self, x_enc, x_mark_enc, x_dec, x_mark_dec):
            return super().forward(x_enc)

    rows = cycles(30, noise=0.3)
    with pytest.raises(tsjax.UserError, match="Pass --origin"):
        run.forecast(rows)
    assert len(sweep(tmp_path, DATA, model=Unmarked, **SHORT).forecast(rows)) == 4


def test_it_can_be_refitted_and_tuned_further(run, tmp_path):
    briefly = {"lr": 1e-7, "epochs": 1, "report": False, "progress": False}
    further = tsjax.sweep(init_from=run, **briefly, refit=True, out=tmp_path)
    ours, theirs = (each.predictor().to_torch().out.weight for each in (further, run))
    torch.testing.assert_close(ours, theirs)
    assert np.isfinite(further.forecast()[DATA.columns]).all(axis=None)
    assert not further.forecast().equals(run.forecast())


def test_the_report_has_its_settings_and_costs(tmp_path):
    run = sweep(tmp_path, model=[Linear, "dlinear"], **SHORT)
    trial = run.finished()[0]
    assert run.records[trial.id].parameters == 8 * 4 + 4
    assert costs.flops(run, trial) == 2 * 3 * 8 * 4
    assert ">linear<" in run.report().read_text()


@pytest.mark.parametrize(
    "plug_in", ["instance_norm", "temporal_query", "learned_cycle", "linear_skip"]
)
def test_a_plug_in_goes_around_the_module(tmp_path, plug_in):
    run = sweep(tmp_path, model=Linear, period=8, set={f"model.{plug_in}": [False, True]}, **SHORT)
    assert list(run.results["status"]) == ["done"] * 2
    np.testing.assert_allclose(*by_pytorch(run, run.finished()[0]), atol=1e-5)
    with pytest.warns(UserWarning, match="the module alone does not forecast the same"):
        assert not np.allclose(*by_pytorch(run, run.finished()[1]), atol=1e-3)


def test_the_best_recipe_known_inputs_and_pooled_series_work(tmp_path):
    blended = sweep(tmp_path / "best", DATA, model=Linear, recipe="best", future="hour", **SHORT)
    assert blended.results["val_mse"][0] < 0.1
    with pytest.warns(UserWarning, match="the module alone"):
        assert blended.predictor().to_torch().map.weight.shape == (4, 8)

    long = DATA.rename_axis("time").reset_index().melt("time", var_name="shop")
    pooled = sweep(tmp_path / "pooled", long, model=MARKED, series="pooled", **SHORT)
    assert pooled.predictor().to_torch().out.out_features == 1
    assert np.isfinite(pooled.forecast().select_dtypes(float)).sum(axis=None) == 3 * 4


def test_only_a_pytorch_model_has_a_module(tmp_path):
    with pytest.raises(tsjax.UserError, match="is of last_value, no PyTorch model"):
        sweep(tmp_path, model="last_value", lookback=8, horizon=4).predictor().to_torch()


class Fuse(nn.Module):
    """Its result is NaN from the eleventh training step on."""

    def __init__(self):
        super().__init__()
        self.register_buffer("taken", torch.zeros(()))

    def forward(self, x):
        self.taken += self.training
        return x * (10.5 - self.taken).sign().sqrt()


class Late(Linear):
    def __init__(self, configs):
        super().__init__(configs)
        self.before = nn.Sequential(nn.Dropout(0.3), Fuse())

    def forward(self, x):
        return super().forward(self.before(x))


def test_a_replay_names_the_submodule_and_runs_it_on_real_tensors(tmp_path):
    run = sweep(tmp_path, model=Late, **SHORT)
    (trial,) = run.finished("diverged")
    seen = []
    hook = nn.modules.module.register_module_forward_hook(
        lambda module, given, result: seen.append(result) if type(module) is Fuse else None
    )
    with hook:
        found = run.replay(trial.id)
    assert (found.epoch, found.step, found.where) == (2, 4, "module")
    assert "not finite is before.1 (Fuse)" in repr(found)
    assert seen[-1].isnan().all()


def test_a_slurm_job_gets_the_module_and_the_users_operator(tmp_path, monkeypatch):
    class Bessel(Linear):
        def forward(self, x):
            return super().forward(torch.i0(x))

    monkeypatch.setitem(operators.OWN, "i0", lambda x: jnp.i0(x))
    grid = SHORT | {"model": tsjax.from_torch(Bessel), "seed": 1}
    sweep(tmp_path / "job", **grid, slurm={"executor": "local", "wait": True})
    assert_same_results(tmp_path / "job", sweep(tmp_path / "local", **grid).path)


def test_it_is_tuned_in_one_program_and_may_declare_a_space(tmp_path):
    class Declaring(Linear):
        search_space = {"train.beta1": [0.5, 0.7]}  # noqa: RUF012

    given = {"lookback": 8, "horizon": 4, "epochs": 2, "budget": 3, "report": False}
    run = tsjax.tune(cycles(), model=[Linear, Declaring], **given, out=tmp_path, progress=False)
    usual, declaring = (search for _, search in run.search.groupby("model", sort=False))
    assert usual["lr"].nunique() == 3
    assert sorted(declaring["train.beta1"]) == [0.5, 0.7, 0.9]
    assert list(run.results["status"]) == ["done"] * 2
    candidates = tsjax.load(tmp_path / "search")
    datasets = {trial.fingerprint: candidates.dataset(trial) for trial in candidates.finished()}
    assert make_plan(candidates.finished(), datasets).programs == 2
