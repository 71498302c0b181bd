"""A sweep's further metrics."""

import numpy as np
import pandas as pd
import pytest

import tsjax
from tests.support.panels import shops
from tests.support.sweeps import LINEAR, cycles, sweep
from tsjax.report import tables


def bias(forecast, target):
    return forecast - target


def peak(forecast, target):
    return np.nanmax(abs(forecast - target))


def with_gaps():
    data = cycles()
    data.iloc[[300, 350, 351], 1] = np.nan
    return data


@pytest.mark.parametrize(
    ("data", "settings"),
    [
        (with_gaps, {"model": ["dlinear", "ridge"], "closed_form": "blend", "target": "c1"}),
        (shops, {"model": ["dlinear", "theta"], "series": "pooled"}),
    ],
)
def test_metrics_are_columns_that_count_every_window(tmp_path, data, settings):
    run = sweep(tmp_path, data(), horizon=4, epochs=1, metrics=[bias, peak, "rmse"], **settings)
    table = pd.read_csv(tmp_path / "results.csv").set_index("trial")
    assert len(table) == 2
    for trial, row in table.iterrows():
        for split in ("val", "test"):
            made = run.predictions(trial, split)
            errors = made.forecast - made.target
            assert row[f"{split}_bias"] == pytest.approx(np.nanmean(errors), abs=1e-5)
            assert row[f"{split}_peak"] == pytest.approx(np.nanmax(abs(errors)), rel=1e-4)
            assert row[f"{split}_rmse"] ** 2 == pytest.approx(row[f"{split}_mse"], rel=1e-4)
        for text in (repr(run), tables.markdown(run)):
            assert f"{row['test_peak']:.4f}" in text
    assert sorted(run.summary()["test_peak"]) == pytest.approx(sorted(table["test_peak"]))


def test_a_new_or_edited_metric_is_added_without_training(tmp_path):
    def swept(model="dlinear", **more):
        return sweep(tmp_path, **LINEAR | {"model": model}, epochs=1, **more)

    first, events = swept(["dlinear", "last_value"]), []
    run = swept(["dlinear", "last_value"], metrics={"off": bias}, callbacks=events.append)
    assert events == []
    assert run.results[first.results.columns].equals(first.results)
    before = pd.read_csv(tmp_path / "results.csv")["test_off"]
    edited = swept(metrics={"off": lambda forecast, target: 2 * (forecast - target)})
    assert edited.results["test_off"][0] == pytest.approx(2 * before[0])
    assert np.isnan(edited.results["test_off"][1]), "The old function's value is not shown."
    assert len(edited.forecast(quiet=True)) == 6


def test_a_metric_that_fails_on_real_windows_costs_no_result(tmp_path):
    def fragile(forecast, target):
        assert len(forecast) == 2, "too many windows"
        return 0.0

    with pytest.warns(UserWarning, match="1 trial: fragile failed with AssertionError: too many"):
        run = sweep(tmp_path, model="last_value", metrics=[fragile, bias])
    assert run.results["status"].item() == "done"
    assert "test_bias" in run.results


@pytest.mark.parametrize(
    ("metrics", "message"),
    [
        ("rsme", "Did you mean 'rmse'"),
        ([lambda forecast, target: 0.0], "cannot be called '<lambda>'"),
        ({"mse": bias}, "cannot be called 'mse'"),
        ({"one": lambda forecast: 0.0}, r"called like `def metric\(forecast, target\)`"),
        ({"steps": lambda f, t: (f - t).mean(0)}, "an error for each target, or one number"),
    ],
)
def test_a_faulty_metric_is_refused_before_training(metrics, message):
    with pytest.raises(tsjax.UserError, match=message):
        tsjax.plan(cycles(), **LINEAR, metrics=metrics)
