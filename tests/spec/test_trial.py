import pytest

from tests.support.sweeps import cycles, sweep, trials
from tsjax import UserError
from tsjax.models import MODELS
from tsjax.store import Status


def test_the_typed_attributes_are_the_settings():
    given = {"lookback": 16, "horizon": 6, "period": 8, "seed": 3, "lr": 0.5, "target": "c1"}
    (trial,) = trials(model="tqnet", **given, **{"train.hold": 7})
    assert {name: getattr(trial, name) for name in given} == given
    assert (trial.model_name, trial.data, trial.train.hold) == ("tqnet", "frame", 7)
    assert vars(trial.train) == trial.section("train")


def test_a_setting_of_other_trials_is_none_and_a_misspelt_one_is_an_error():
    (trial,) = trials(model="last_value")
    assert not trial.is_trained
    assert [trial[name] for name in ("lr", "train.epochs", "model.width", "variant")] == [None] * 4
    with pytest.raises(UserError, match="Did you mean 'horizon'"):
        trial["horizn"]
    with pytest.raises(UserError, match=r"Did you mean 'train\.epochs'"):
        trial.digest("train.epoch")


def test_a_status_equals_its_name_and_a_misspelt_one_is_an_error(tmp_path):
    run = sweep(tmp_path, model="last_value")
    (record,) = run.records.values()
    assert record.status is Status.DONE
    assert run.finished("done") == run.finished(Status.DONE) == run.finished()
    assert type(run.results["status"].item()) is str
    with pytest.raises(UserError, match="Did you mean 'done'"):
        run.finished("dne")


@pytest.mark.parametrize(
    ("model", "lookback", "expected"),
    [
        ("tqnet", 24, {"model.width": 128}),
        ("ctpnet", 24, {"model.interval": 4}),
        ("timesql", 24, {"model.width": 32, "model.scales": ((2, 1), (6, 3), (12, 6))}),
        ("patchtst", 24, {"model.width": 32, "model.patch": 8, "model.stride": 4}),
        ("seasonal_naive", None, {"lookback": 120}),
    ],
)
def test_a_model_fits_itself_to_a_short_series(model, lookback, expected):
    (trial,) = trials(cycles(), model=model, lookback=lookback, period=120)
    assert {name: trial[name] for name in expected} == expected


def test_a_users_subclass_keeps_its_own_defaults():
    class Wide(MODELS["tqnet"]):
        width: int = 300

    (trial,) = trials(model=Wide)
    assert trial["model.width"] == 300
