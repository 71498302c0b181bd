import json

import numpy as np
import pytest

import tsjax
from tsjax import UserError


def ids(run, lr):
    return [trial.id for trial in run.trials.values() if trial["lr"] == lr]


def said(table):
    return " ".join(table.attrs["notes"])


def test_the_default_is_the_mean_of_the_best_settings_seeds(run):
    table = run.forecast()
    assert table.attrs["trials"] == ids(run, 2e-2)
    assert "lr=0.02, the mean of seeds 1, 2 (best of 2" in said(table)
    first, second = (run.forecast(trial=trial)["load"] for trial in ids(run, 2e-2))
    assert not np.allclose(first, second)
    np.testing.assert_allclose(table["load"], (first + second) / 2, rtol=1e-6)


def test_test_scores_choose_nothing(moved):
    for trial in ids(moved, 1e-6):
        file = moved.folder.trial(trial).path / "result.json"
        file.write_text(json.dumps(json.loads(file.read_text()) | {"test_mse": 0.0}))
    changed = tsjax.load(moved.path)
    assert changed.results["test_mse"].min() == 0
    assert changed.forecast().attrs["trials"] == ids(moved, 2e-2)


def test_a_moved_folder_that_kept_only_the_best_forecasts_the_same(run, moved):
    moved.keep_best(1)
    assert moved.forecast().equals(run.forecast())
    with pytest.raises(UserError, match="no stored weights"):
        moved.forecast(trial=ids(run, 1e-6)[0])


def test_lost_weights_fall_back_on_the_next_settings_and_say_so(moved):
    for trial in ids(moved, 2e-2):
        moved.folder.drop_weights([moved.trial(trial)])
    assert "number 2 of 2" in said(moved.forecast())
    for trial in moved.trials:
        moved.folder.drop_weights([moved.trial(trial)])
    with pytest.raises(UserError, match="has stored weights"):
        moved.forecast()


def test_an_unfinished_run_uses_what_is_done(moved):
    done, waiting = ids(moved, 2e-2)
    (moved.folder.trial(waiting).path / "result.json").unlink()
    table = tsjax.load(moved.path).forecast()
    assert table.attrs["trials"] == [done]
    assert "Left out 1 seed" in said(table) and "1 trial to go" in said(table)
    for file in moved.path.glob("trials/*/result.json"):
        file.unlink()
    with pytest.raises(UserError, match="Repeat the sweep"):
        tsjax.load(moved.path).forecast()


def test_a_horizon_is_cut_from_the_nearest_longer_one(sweep, hourly):
    run = sweep(hourly, horizon=[2, 4, 8])
    assert len(run.forecast()) == 8 and "longest of the horizons 2, 4, 8" in said(run.forecast())
    cut = run.forecast(horizon=3)
    assert len(cut) == 3 and run.trial(cut.attrs["trials"][0])["horizon"] == 4
    for horizon, message in ((9, "longest that was trained, 8"), (0, "at least 1"), (1.5, "whole")):
        with pytest.raises(UserError, match=message):
            run.forecast(horizon=horizon)


def test_a_target_needs_only_its_covariates(sweep, hourly):
    run = sweep(hourly, target=["load", "meter"], covariates=["load"])
    with pytest.raises(UserError, match="Choose one with --target"):
        run.forecast()
    with pytest.raises(UserError, match="Did you mean 'meter'"):
        run.forecast(target="metre")
    table = run.forecast(hourly[["when", "meter", "load"]], target="meter", level=80)
    assert list(table) == ["when", "meter", "meter-lo-80", "meter-hi-80"]
    np.testing.assert_allclose(table["meter"], hourly["meter"].iloc[-1], rtol=0, atol=1e-5)


def test_among_data_sets_the_channels_or_the_user_choose(sweep, hourly):
    run = sweep([hourly[["when", "load"]], hourly[["when", "meter"]]])
    assert list(run.forecast(hourly[["when", "meter"]])) == ["when", "meter"]
    assert list(run.forecast(hourly, trained_on="frame")) == ["when", "load"]
    for data in (None, hourly):
        with pytest.raises(UserError, match="--trained-on"):
            run.forecast(data)
