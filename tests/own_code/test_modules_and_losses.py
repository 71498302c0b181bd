"""Users' modules and losses."""

import functools

import flax.linen as nn
import jax.numpy as jnp
import pytest

import tsjax
from tests.support.sweeps import sweep, trials
from tsjax.spec.code_digest import code_digest

SOURCE = """
import flax.linen as nn
import numpy as np
SIZES, SHIFT = {"hidden": 4}, np.float32([1, 2])
def helper(x):
    return x * 2
class Net(nn.Module):
    horizon: int
    act: object = nn.relu
    start: object = nn.initializers.normal(0.1)
    @nn.compact
    def __call__(self, x):
        layer = nn.Dense(SIZES["hidden"], kernel_init=self.start)
        y = sum([helper(self.act(layer(x))) for _ in range(2)])
        return nn.Dense(self.horizon)(y + SHIFT[0])
"""
SHORT = {"lookback": 8, "horizon": 4, "epochs": 1}


def defined(source):
    namespace = {"__name__": __name__}
    exec(source, namespace)
    return namespace["Net"]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("x * 2", "x + 2"),
        ("nn.relu", "nn.gelu"),
        ('": 4', '": 5'),
        ("[1, 2]", "[3, 2]"),
        ("(0.1)", "(0.2)"),
    ],
)
def test_any_edit_that_the_model_can_see_changes_its_digest(old, new):
    digest = code_digest(defined(SOURCE))
    assert digest == code_digest(defined("# A remark.\n" + SOURCE))
    assert digest != code_digest(defined(SOURCE.replace(old, new)))


def test_old_weights_are_not_run_through_new_code(tmp_path):
    (old,) = sweep(tmp_path, model=defined(SOURCE), **SHORT).trials
    run = sweep(tmp_path, model=defined(SOURCE.replace("nn.relu", "nn.tanh")), **SHORT)
    (new,) = set(run.trials) - {old}
    assert len(run.forecast(trial=new)) == 4
    with pytest.raises(tsjax.UserError, match="other code"):
        run.forecast(trial=old)


class Scaled:
    def __init__(self, factor):
        self.factor = factor

    def __call__(self, forecast, target):
        return self.factor * abs(forecast - target)


def scaled(forecast, target, factor):
    return factor * abs(forecast - target)


@pytest.mark.parametrize("make", [Scaled, lambda factor: functools.partial(scaled, factor=factor)])
def test_losses_of_one_name_stay_apart(make):
    both = trials(model="dlinear", loss=[make(1), make(2)])
    assert len({trial["loss"] for trial in both}) == len({trial.code for trial in both}) == 2


class Plain(nn.Module):
    horizon: int
    dropout: float = 0.0

    @nn.compact
    def __call__(self, x, deterministic=True):
        return nn.Dense(self.horizon)(nn.Dropout(self.dropout)(x, deterministic))


class Subclassed(tsjax.Model):
    dropout: float = 0.0
    acts: tuple = (nn.relu, nn.gelu)

    def forecast(self, x, context):
        return nn.Dense(self.horizon)(nn.Dropout(self.dropout)(x, not context.training))


@pytest.mark.parametrize("model", [Plain, Subclassed])
def test_flax_own_dropout_acts_in_training(tmp_path, model):
    run = sweep(tmp_path, model=model, dropout=jnp.array([0.0, 0.5]), **SHORT)
    without, with_dropout = (run.curve(trial)["train_loss"].item() for trial in run.trials)
    assert with_dropout > without


def test_a_field_without_a_default_is_named():
    class Sized(nn.Module):
        horizon: int
        width: int

    with pytest.raises(tsjax.UserError, match="a default for every other field"):
        tsjax.register_model(Sized)


def test_a_fault_in_a_module_leaves_its_traceback(tmp_path):
    run = sweep(tmp_path, model=defined(SOURCE.replace("y + SHIFT[0]", "y + SHIFT")), **SHORT)
    (trial,) = run.finished("failed")
    assert "in __call__" in (tmp_path / "trials" / trial.id / "traceback.txt").read_text()


class Pair(nn.Module):
    horizon: int
    always: bool = True

    @nn.compact
    def __call__(self, x, train):
        y = nn.Dense(self.horizon)(x)
        return (y, y.mean()) if train or self.always else y


class PairOfItsOwn(tsjax.Model):
    @nn.compact
    def __call__(self, x, context):
        return nn.Dense(self.horizon)(x), None


@pytest.mark.parametrize(
    "settings", [{"model": Pair}, {"model": Pair, "model.always": False}, {"model": PairOfItsOwn}]
)
def test_a_model_that_returns_a_tuple_is_told_to_sow(settings):
    with pytest.raises(tsjax.UserError, match=r'Pair\w* returns a tuple.*self.sow\("losses"'):
        trials(**settings)


@pytest.mark.parametrize(
    "loss",
    [lambda error: error, lambda params, x, y: x, lambda forecast, target, *, weight: target],
)
def test_a_loss_with_the_wrong_arguments_is_told_the_right_ones(loss):
    with pytest.raises(tsjax.UserError, match=r"takes \(\w+.*called as loss\(forecast, target\)"):
        trials(model="dlinear", loss=loss)


def test_a_loss_that_expects_the_target_first_is_warned():
    with pytest.warns(UserWarning, match="given the forecast first"):
        assert trials(model="dlinear", loss=lambda y_true, y_pred: abs(y_true - y_pred))


def test_a_loss_that_returns_a_tuple_is_told_to_return_one_array():
    with pytest.raises(tsjax.UserError, match=r"returns several values\. Return one array"):
        trials(model="dlinear", loss=lambda forecast, target: (forecast - target, 1))
