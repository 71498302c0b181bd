import dataclasses
import json
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from tsjax.data import Clock, Scaler, Series, Splits, fill_forward, find_periods, load, prepare
from tsjax.errors import UserError


@pytest.mark.parametrize(
    ("rows", "ends"), [(150, (90, 120)), (600, (384, 480)), (966, (676, 773)), (5000, (3500, 4000))]
)
def test_splits_depend_on_the_row_count(rows, ends):
    assert Splits.for_rows(rows) == Splits(*ends, rows)


def test_every_window_lies_in_the_split_of_its_targets():
    dataset = prepare(load(np.arange(150.0)))
    origins = [dataset.origins(split, 36, 24) for split in ("train", "val", "test")]
    assert origins == [range(36, 67), range(90, 97), range(120, 127)]


@pytest.mark.parametrize(("lookback", "horizon"), [(96, 96), (96, 720), (512, 24)])
def test_too_few_rows_says_how_many_are_needed(lookback, horizon):
    with pytest.raises(UserError, match="rows in all") as error:
        prepare(load(np.arange(150.0))).require(lookback, horizon)
    needed = int(re.search(r"([\d,]+) rows in all", str(error.value))[1].replace(",", ""))
    assert Splits.for_rows(needed).hold(lookback, horizon)
    assert not Splits.for_rows(needed - 12).hold(lookback, horizon)


def test_a_split_with_nothing_observed_is_refused():
    values = np.arange(150.0)
    values[90:120] = np.nan
    with pytest.raises(UserError, match="no observed value among its val targets"):
        prepare(load(values)).require(12, 6)


def test_training_rows_set_the_scale(clean):
    dataset = prepare(load(clean.assign(rate=0.1)))
    training = dataset.values[: dataset.splits.train_end]
    np.testing.assert_allclose(training.mean(axis=0), 0, atol=1e-6)
    np.testing.assert_allclose(training.std(axis=0), [1, 1, 0], atol=1e-6)
    assert (dataset.scaler.std[2], dataset.observed, dataset.values.dtype) == (1, None, np.float32)
    restored = Scaler.from_json(json.loads(json.dumps(dataset.scaler.to_json())))
    np.testing.assert_array_equal(restored.inverse(training), dataset.scaler.inverse(training))


def test_fills_come_from_the_past():
    filled = fill_forward(np.array([[np.nan, 1], [2, np.nan], [np.nan, np.nan], [3, 4]]))
    assert filled.tolist() == [[0, 1], [2, 1], [2, 1], [3, 4]]


def test_a_channel_unseen_in_training_is_left_out(clean):
    clean.loc[:80, "temp"] = np.nan
    assert prepare(load(clean)).series.channels == ("load",)
    with pytest.raises(UserError, match="training rows, which end at 2024-01-13 09:00:00: 'temp'"):
        prepare(load(clean), ["temp"])


@pytest.mark.parametrize("replacement", [1e7, -9999.0, -20_000.0, np.nan, "offline"])
def test_test_rows_change_nothing_before_them(replacement):
    demo = load("demo")
    frame = pd.DataFrame(demo.values[:1000, :2], demo.clock.timestamps(0, 1000)).astype(object)
    frame.iloc[[5, 300], 0] = [-9999.0, 999.0]
    frame.iloc[790:800, 1] = np.nan
    before = prepare(load(frame))
    frame.iloc[800:-1] = replacement  # Without the last value, these would be placeholders.
    after = prepare(load(frame))
    assert after.splits == before.splits
    assert after.scaler.to_json() == before.scaler.to_json()
    np.testing.assert_array_equal(after.values[:800], before.values[:800])
    np.testing.assert_array_equal(after.observed[:800], before.observed[:800])
    assert find_periods(after) == find_periods(before) == (168, 24)


def test_the_fingerprint_follows_the_data_and_not_its_name(clean):
    series = load(clean)
    original = prepare(series).fingerprint
    assert prepare(dataclasses.replace(series, name="other", notes=("x",))).fingerprint == original
    assert prepare(series, ["load", "temp"]).fingerprint == original
    for change in ({"values": series.values + 1}, {"channels": ("a", "b")}, {"clock": None}):
        assert prepare(dataclasses.replace(series, **change)).fingerprint != original
    assert prepare(series, ["temp", "load"]).series.channels == ("temp", "load")


@pytest.mark.parametrize(
    "zone", [None, "UTC", "+05:30", "America/New_York", "dateutil/Europe/Paris"]
)
def test_a_saved_series_comes_back_the_same(clean, tmp_path, zone):
    series = load(clean.assign(time=clean["time"].dt.tz_localize(zone)).drop(index=5))
    series.save(tmp_path)
    back = Series.load(tmp_path)
    assert (back.name, back.notes) == (series.name, series.notes)
    assert prepare(back).fingerprint == prepare(series).fingerprint
    assert str(back.clock.timestamps(5000, 1)[0]) == str(series.clock.timestamps(5000, 1)[0])


@pytest.mark.parametrize("frequency", ["10min", "D", "7D", "B", "MS", "3ME", "BME"])
@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_a_clock_maps_rows_to_times_and_back(frequency, zone):
    clock = Clock("time", pd.Timestamp("2024-01-31", tz=zone), frequency)
    times = clock.timestamps(-200, 400)
    assert [clock.offset(time) for time in times[::37]] == list(range(-200, 200, 37))
    with pytest.raises(UserError, match="not on the time grid"):
        clock.offset(times[3] + pd.Timedelta(minutes=1))


def test_the_demo_needs_neither_jax_nor_the_parsers():
    code = (
        "import sys; from tsjax import data; data.load('demo');"
        "print(*{'jax', 'scipy', 'pooch', 'openpyxl', 'rich', 'tsjax.data.read.formats'}"
        " & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""
