"""Intervals that follow the level and the recent errors, floors, and remembered reading flags."""

import numpy as np
import pandas as pd
import pytest

import tsjax
from tsjax import ReadOptions

NOISE = np.random.default_rng(0).normal(size=3000)


def frame(values):
    return pd.DataFrame({"t": pd.date_range("2020", periods=len(values), freq="h"), "y": values})


def width(table):
    return (table["y-hi-80"] - table["y-lo-80"]).to_numpy()


@pytest.fixture(scope="module")
def walk(sweep):
    return sweep(frame(NOISE.cumsum() - 500))


def test_they_hold_their_level_and_widen_with_the_step(walk):
    table = walk.forecast(level=[50, 80, 95])
    assert table.attrs["coverage"] == pytest.approx({50: 0.5, 80: 0.8, 95: 0.95}, abs=0.04)
    np.testing.assert_allclose(width(table) / width(table)[0], np.sqrt([1, 2, 3, 4]), rtol=0.12)
    assert not any("Warning" in note for note in table.attrs["notes"])


def test_they_follow_the_recent_errors(walk):
    calm, wild = (frame(np.r_[NOISE, size * NOISE[:60]].cumsum() - 500) for size in (1, 6))
    ratio = width(walk.forecast(wild, level=80)) / width(walk.forecast(calm, level=80))
    assert ratio.min() > 4


@pytest.mark.parametrize(("noise_grows", "low", "high"), [(True, 3, 5), (False, 0.8, 1.3)])
def test_they_follow_the_level_as_far_as_the_errors_have(sweep, noise_grows, low, high):
    level = 100 * np.exp(np.sin(np.arange(3000) / 40))
    values = level + NOISE * (0.1 * level if noise_grows else 10)
    run = sweep(frame(values))
    # Twelve rows are the look-back, and leave no recent error.
    small, large = (
        width(run.forecast(frame(np.full(12, size) + NOISE[:12]), level=80)) for size in (50, 250)
    )
    assert low < (large / small).mean() < high


def test_test_rows_calibrate_nothing(sweep, walk):
    values = NOISE.cumsum() - 500
    other = sweep(frame(np.r_[values[:2400], 9 * values[2400:]]))
    assert other.forecast(frame(values), level=80).equals(walk.forecast(level=80))


def test_a_failure_on_the_newest_rows_is_a_warning(walk):
    falling = frame(np.r_[NOISE, -(1.4 ** np.arange(16))].cumsum() - 500)
    notes = walk.forecast(falling, level=80).attrs["notes"]
    assert any("on the newest 16 rows, the 80% interval covered only" in note for note in notes)


def test_a_fresh_break_does_not_hide_among_the_rows_before_it(sweep):
    run = sweep(frame(NOISE), horizon=8)
    notes = run.forecast(frame(np.r_[NOISE, np.zeros(40), 9, 90, 900, 9000]), level=80).attrs[
        "notes"
    ]
    assert any("on the newest 4 rows, the 80% interval covered only 0%" in note for note in notes)


def test_the_floor_holds_only_what_was_never_negative(sweep):
    data = frame(np.abs(NOISE[:300])).assign(signed=NOISE[:300])
    data.loc[299, ["y", "signed"]] = 0.01
    run, lows = sweep(data), ["y-lo-80", "signed-lo-80"]
    free = run.forecast(level=80, floor="none")
    assert (free[lows] < 0).all(axis=None)
    auto = run.forecast(level=80)
    assert (auto["y-lo-80"] == 0).all() and auto["signed-lo-80"].equals(free["signed-lo-80"])
    assert "--floor none" in auto.attrs["notes"][-1]
    high = run.forecast(level=80, floor=50)
    assert (high[["y", "signed", *lows]] == 50).all(axis=None) and (high["y-hi-80"] > 50).all()
    data.loc[290, "y"] = -1
    assert (run.forecast(data, level=80)["y-lo-80"] < 0).all()


def test_a_run_reads_new_data_as_it_read_its_own(sweep, tmp_path):
    def saved(name, first, spelling):
        days = pd.date_range(first, periods=13, freq="MS").strftime(spelling)
        pd.DataFrame({"t": days, "y": [0, *range(11), -1]}).to_csv(tmp_path / name, index=False)
        return tmp_path / name

    old = pd.DataFrame({"t": pd.date_range("2010", periods=120, freq="MS").strftime("%d/%m/%Y")})
    read = ReadOptions(date_format="%d/%m/%Y", missing=["-1"])
    run = tsjax.load(sweep(old.assign(y=np.arange(120.0)), read=read).path)
    table = run.forecast(saved("new.csv", "2020", "%d/%m/%Y"))
    assert table["t"][0] == pd.Timestamp("2021") and table["y"][0] == pytest.approx(10, abs=1e-3)
    assert table.attrs["notes"][0].endswith("--date-format %d/%m/%Y --missing -1.")

    given = run.forecast(tmp_path / "new.csv", read=ReadOptions(missing=["none"]))
    assert given["y"][0] == pytest.approx(-1, abs=1e-3)
    other = run.forecast(saved("iso.csv", "2020", "%Y-%m-%d"))
    assert other["t"][0] == pd.Timestamp("2021") and other["y"][0] == pytest.approx(10, abs=1e-3)
    assert "--date-format %d/%m/%Y did not fit" in " ".join(other.attrs["notes"])


def test_each_data_set_keeps_its_own_flags(sweep):
    first = sweep(frame(np.arange(100.0)), read=ReadOptions(missing=["0"]))
    other = frame(NOISE[:100]).rename(columns={"y": "z"})
    other.to_csv(path := first.path.parent / "other.csv", index=False)
    run = tsjax.sweep(path, model="last_value", horizon=4, out=first.path, report=False)
    assert run.forecast(frame([*range(1, 30), 0]))["y"][0] == pytest.approx(29, abs=1e-3)
