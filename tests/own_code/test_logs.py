"""Terms that a model adds to the loss, values that it logs, and the gradient's norm."""

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.util.tensor_util import make_ndarray

import tsjax
from tests.support.durability import at_checkpoint, press_ctrl_c, progress, trial_folders
from tests.support.durability import sweep as tiny_sweep
from tests.support.sweeps import LINEAR, assert_same_trial, cycles, sweep
from tsjax import layers
from tsjax.engine.programs import Programs
from tsjax.models.dlinear import DLinear
from tsjax.report import plots

SHORT = {"lookback": 8, "horizon": 4, "epochs": 2, "lr": 0.05}


class Pulled(nn.Module):
    """Only its added term moves `knob`, from 0 towards 3."""

    horizon: int

    @nn.compact
    def __call__(self, x):
        knob = self.param("knob", nn.initializers.zeros, ())
        for _ in range(2):
            self.sow("losses", "pull", jnp.full(5, (knob - 3) ** 2 / 2))
        for value in (knob - 1, knob + 1):
            self.sow("metrics", "knob", value)
        self.sow("metrics", "lr", 7.0)
        return jnp.zeros((*x.shape[:2], self.horizon))


def test_added_terms_train_and_logged_values_reach_the_curve_callbacks_and_board(tmp_path):
    events = []
    settings = {"optimizer": "sgd", "set": {"train.beta1": 0}, **SHORT}
    watching = {"callbacks": events.append, "tensorboard": True, "metrics": "rmse"}
    run = sweep(tmp_path, model=Pulled, **settings, **watching)
    (trial,) = run.finished("done")
    curve, steps = run.curve(trial), len(trial.origins(run.dataset(trial), "train"))
    steps //= trial.train.batch_size
    gap = 3 * 0.9 ** np.arange(2 * steps).reshape(2, steps)  # Plain descent on (knob - 3)².
    expected = {
        "knob": 3 - gap,
        "losses.pull": gap**2,
        "grad_norm": 2 * gap,
        "metrics.lr": gap * 0 + 7,
    }
    board = EventAccumulator(str(next(tmp_path.glob("tensorboard/*")))).Reload()
    for name, values in expected.items():
        wanted = pytest.approx(values.mean(1).tolist(), rel=1e-3, abs=1e-5)
        assert curve[name].tolist() == wanted
        assert [(event.logged | vars(event))[name] for event in events[:2]] == wanted
        assert [
            float(make_ndarray(e.tensor_proto)) for e in board.Tensors(f"train/{name}")
        ] == wanted
    assert curve["lr"].tolist() == [0.05] * 2
    own_loss = curve["train_loss"] - curve["losses.pull"]
    assert own_loss[1] == pytest.approx(own_loss[2], rel=0.02)
    assert events[2].metrics["test_rmse"] == pytest.approx(events[2].test_mse ** 0.5)
    assert len(board.Tensors("test/rmse")) == 1
    assert set(run.predictor(trial).variables) == {"params"}
    line, _ = plots.learning_curves(run, "knob").axes[0].lines
    assert list(line.get_ydata()) == curve["knob"].tolist()

    pack = tsjax.pack(cycles(), model=Pulled, **settings)
    fitted = jax.jit(jax.vmap(pack.fit))(pack.lanes)
    for name in expected:
        np.testing.assert_allclose(fitted.logged[name][0], curve[name], rtol=1e-3, atol=1e-5)


class Sparse(tsjax.Packable):
    width: int = 4
    counts_padding: bool = False

    padded_sizes = ("width",)

    def forecast(self, x, context):
        h = layers.Dense(self.width, name="hidden")(x)
        self.sow("losses", "sparse", 0.1 * (h**4).sum(-1))
        self.sow("metrics", "size", (h**2).mean(-1) if self.counts_padding else (h**2).sum(-1))
        return layers.Dense(self.horizon, name="head")(h)


def assert_same_logs(run, other):
    for trial in run.trials:
        assert_same_trial(run, other, trial)
        assert {"size", "losses.sparse", "grad_norm"} < set(run.curve(trial))
        np.testing.assert_allclose(run.curve(trial), other.curve(trial), rtol=2e-3)


def test_logs_are_the_same_in_a_pack_and_after_a_stop_in_mid_epoch(tmp_path, monkeypatch):
    grid = {"model": Sparse, "set": {"model.width": [2, 4]}, "seed": [1, 2], **SHORT, "lr": 0.01}
    alone = sweep(tmp_path / "alone", **grid)
    assert tsjax.plan(cycles(), **grid, pack=3).programs == 1
    assert_same_logs(alone, sweep(tmp_path / "packed", **grid, pack=3))

    monkeypatch.setattr("tsjax.engine.family._MOST_STEPS_A_CALL", 8)
    with at_checkpoint(press_ctrl_c, 2), pytest.raises(KeyboardInterrupt):
        sweep(tmp_path / "stopped", **grid, checkpoint_seconds=0)
    saved = (progress(folder) for folder in trial_folders(tmp_path / "stopped"))
    assert any(own and own.step for own in saved)
    assert_same_logs(alone, sweep(tmp_path / "stopped", **grid))


def test_a_logged_value_that_padding_would_change_keeps_the_widths_apart():
    grid = {"model.width": [2, 4], "model.counts_padding": True}
    plan = tsjax.plan(cycles(), model=Sparse, set=grid, pack=2, **SHORT)
    assert plan.programs == 2
    assert "each model.width is compiled apart" in str(plan)


def step_of(**settings):
    (family,) = tsjax.plan(cycles(), pack=2, seed=[1, 2], **settings).families
    programs = Programs(family.task(), 2, jax.devices())
    first, *rest, shared = family.train_arguments(programs)
    return str(programs.train.jitted.trace(first, tuple(rest), shared).jaxpr)


def test_a_step_computes_no_norm_unless_something_reads_it_and_never_calls_the_host():
    class Silent(DLinear):
        pass

    plain = step_of(**LINEAR)
    assert step_of(**LINEAR | {"model": Silent}) == step_of(**LINEAR, metrics="rmse") == plain
    watched = step_of(**LINEAR, metrics="grad_norm")
    assert watched.count("sqrt") > plain.count("sqrt")
    for text in (watched, step_of(model=Sparse, **SHORT)):
        assert not any(word in text for word in ("callback", " while[", " cond["))


def test_a_checkpoint_without_logs_resumes_in_a_sweep_that_asks_for_the_norm(halfway, data):
    run = tiny_sweep(data, halfway, metrics="grad_norm")
    done_before, resumed = (run.curve(trial) for trial in run.finished("done"))
    assert "grad_norm" not in done_before
    assert np.isnan(resumed["grad_norm"].iloc[0])
    assert resumed["grad_norm"].iloc[-1] > 0


def test_a_term_that_a_scan_would_drop_is_refused():
    class Layer(nn.Module):
        @nn.compact
        def __call__(self, x, _):
            self.sow("losses", "size", x**2)
            return x, None

    class Deep(nn.Module):
        horizon: int
        keeps: bool = False

        @nn.compact
        def __call__(self, x):
            axes = {"params": 0} | ({"losses": 0} if self.keeps else {})
            return nn.Dense(self.horizon)(nn.scan(Layer, axes, length=2)()(x, None)[0])

    with pytest.raises(tsjax.UserError, match='Add "losses": 0 to the variable_axes'):
        tsjax.plan(cycles(), model=Deep)
    assert tsjax.plan(cycles(), model=Deep, set={"model.keeps": True}).programs == 1
