"""A ridge with extra look-backs against the separate ridges whose mean it is."""

import jax
import numpy as np
import pytest

import tsjax
from tests.support.sweeps import cycles, sweep, trials

LOOKBACKS = (3, 10, 16)
SIZES = {"horizon": 6, "period": "8+5"}
AVERAGED = {"lookback": 10, "extra_lookbacks": "3+16"}
# It is the ridge that a network on three channels gets.
RIDGE = {"model": "ridge", "model.per_channel": True, "model.cycle_penalty": "auto"}


def series():
    """The drift gives each look-back a mean and a spread of its own, and one channel has gaps."""
    frame = cycles(noise=0.3) + np.random.default_rng(1).normal(size=(400, 3)).cumsum(0) / 4
    frame.iloc[50:200:30, 1] = np.nan
    return frame


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    variants = {str(steps): RIDGE | {"lookback": steps} for steps in LOOKBACKS}
    variants["mean"] = RIDGE | AVERAGED
    for name in ("none", "blend"):
        variants[name] = AVERAGED | {"model": "dlinear", "closed_form": name, "epochs": 1}
    out = tmp_path_factory.mktemp("averaged")
    sweep(out, series(), config=SIZES | {"variants": variants})
    return tsjax.load(out)


def named(run, variant):
    return next(trial for trial in run.trials.values() if trial.variant == str(variant))


def forecasts(run, variant):
    predictor = run.predictor(named(run, variant))
    return np.asarray(predictor(*predictor.inputs(np.arange(280, 394))))


def test_it_forecasts_the_mean_of_the_separate_ridges(run):
    separate = [forecasts(run, steps) for steps in LOOKBACKS]
    assert np.std(separate, 0).mean() > 0.02
    np.testing.assert_allclose(forecasts(run, "mean"), np.mean(separate, 0), atol=1e-5)
    chosen = run.records[named(run, "mean").id].chosen
    own = run.records[named(run, 3).id].chosen
    assert {name: chosen[f"{name}_at_3"] for name in own} == own
    assert (3, 16) in list(run.results["extra_lookbacks"])


def test_a_blend_mixes_it_with_a_network_that_keeps_its_own_lookback(run):
    blend = named(run, "blend")
    assert run.curve(blend).equals(run.curve(named(run, "none")))
    share = run.records[blend.id].chosen["ridge_share"]
    assert 0 < share < 1
    mixed = share * forecasts(run, "mean") + (1 - share) * forecasts(run, "none")
    np.testing.assert_allclose(forecasts(run, "blend"), mixed, atol=1e-5)
    assert len(run.predictions(blend, "train").forecast) == 240 - 16 - 6 + 1


def test_a_forecast_and_an_export_read_the_longest_lookback(run, tmp_path):
    blend = named(run, "blend")
    file = run.export(tmp_path / "blend", trial=blend, quiet=True)
    model = jax.export.deserialize(bytearray(file.read_bytes()))
    exported = model.call(series().to_numpy(np.float32)[None, -16:], np.int32([400]))
    expected = run.forecast(trial=blend, quiet=True).iloc[:, 1:]
    np.testing.assert_allclose(exported[0], expected, atol=1e-4)


@pytest.mark.parametrize("given", ["10+3", ["3+10"], (3, 10), (16, 10, 3, 3)], ids=str)
def test_each_way_to_name_them_gives_one_trial(given):
    (trial,) = trials(model="ridge", lookback=16, extra_lookbacks=given)
    assert trial.extra_lookbacks == (3, 10)


@pytest.mark.parametrize(
    "model", [{"model": "dlinear"}, {"model": "ridge", "model.prior": "season"}], ids=str
)
def test_they_change_no_trial_without_the_ridge_with_a_cycle(model):
    (plain,) = trials(lookback=16, **model)
    assert [trial.id for trial in trials(lookback=16, extra_lookbacks=99, **model)] == [plain.id]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (290, "too long"),
        (0, "above 0"),
        ("3+x", "whole number"),
        (2.5, "whole number"),
    ],
)
def test_impossible_ones_are_refused(given, message):
    with pytest.raises(tsjax.UserError, match=message):
        trials(model="ridge", lookback=16, extra_lookbacks=given)
