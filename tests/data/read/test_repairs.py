import gzip

import numpy as np
import pandas as pd
import pytest

from tsjax.data import ReadOptions, load, prepare
from tsjax.data.read import limits
from tsjax.errors import UserError


def noted(series, text):
    return any(text in note for note in series.notes)


def test_a_gap_does_not_shift_later_rows(clean):
    series = load(clean.drop(index=range(10, 15)))
    assert np.isnan(series.values[10:15]).all()
    np.testing.assert_array_equal(series.values[15:, 0], clean["load"][15:])
    assert noted(series, "5 empty rows for 1 gap")


def test_duplicates_are_merged(clean, assert_clean):
    assert_clean(load(pd.concat([clean] * 3)))
    series = load(pd.concat([clean, clean[3:4].assign(load=0.0)]))
    assert series.values[3, 0] == clean["load"][3] / 2
    assert noted(series, "1 duplicate row, first at 2024-01-11 03:00:00; averaged")


def test_text_and_empty_columns_go_and_constant_ones_stay(clean, read):
    series = read(clean.assign(site="north", spare=np.nan, rate=0.1).to_csv(index=False))
    assert series.channels == ("load", "temp", "rate")
    for text in ("text column: 'site'", "empty column: 'spare'", "constant channel: 'rate'"):
        assert noted(series, text)


@pytest.mark.parametrize("code", [-9999, -999, 9999.9, -32768, 9.96921e36])
def test_sentinels_are_missing_unless_the_user_objects(clean, code):
    clean.loc[[0, 50, 95], "temp"] = code
    series = load(clean)
    assert np.flatnonzero(np.isnan(series.values[:, 1])).tolist() == [0, 50, 95]
    assert noted(series, "3 cells of")
    assert load(clean, ReadOptions(missing=("none",))).values[50, 1] == code


def test_plausible_nines_are_data(clean):
    clean.loc[50, "load"] = 999
    assert not np.isnan(load(clean).values).any()
    growth = np.concatenate([np.linspace(0, 100, 700), np.arange(701, 1001)])
    assert not np.isnan(load(growth).values).any()


def test_the_user_may_name_missing_values(read):
    series = read("x\n1.5\n0\nERR\nERR\nERR\n2.5\n", missing=("0", "ERR"), header=1)
    np.testing.assert_array_equal(series.values[:, 0], [1.5, *[np.nan] * 4, 2.5])


def test_weather_by_path_is_repaired(shared):
    series = load(shared("data/weather.csv"))
    assert (series.benchmark, series.values.shape) == (None, (52_704, 21))
    assert np.isnan(series.values).sum() == 81 + 9 * 21


def test_a_meter_at_a_billion_keeps_its_variation(read):
    wiggle = np.round(np.sin(np.arange(200)), 3)
    dataset = prepare(read("meter\n" + "\n".join(f"{1e9 + value:.3f}" for value in wiggle)))
    restored = dataset.scaler.inverse(dataset.values)[:, 0]
    np.testing.assert_allclose(restored - 1e9, wiggle, atol=1e-6)


@pytest.mark.parametrize("step", ["s", "h", "D", "MS"])
@pytest.mark.parametrize("stray", ["2200-01-01", "1900-01-01", "9999-12-01"])
def test_a_stray_timestamp_gets_a_message(read, step, stray):
    times = list(pd.date_range("2010-01-01", periods=150, freq=step).astype(str))
    times[70] = stray
    with pytest.raises(UserError, match=f"{stray} 00:00:00 on line 72"):
        read("time,x\n" + "".join(f"{time},1\n" for time in times))


def test_a_grid_of_mostly_gaps_is_refused(clean):
    later = clean.assign(time=clean["time"] + pd.Timedelta(days=3650))
    with pytest.raises(UserError, match="widest gap"):
        load(pd.concat([clean, later]))


def test_limits_lie_well_above_traffic():
    assert limits.MAX_CELLS > 10 * 17_544 * 862
    assert limits.MAX_CHANNELS > 10 * 862


def test_oversized_data_is_refused(read, monkeypatch):
    with pytest.raises(UserError, match="cells, over the limit"):
        load(np.broadcast_to(0.0, (1_000_000, 1000)))
    with pytest.raises(UserError, match="columns, over the limit"):
        read(("1," * 30_000 + "1\n") * 2)
    monkeypatch.setattr(limits, "MAX_BYTES", 1000)
    for content in (b"1\n" * 1000, gzip.compress(b"1\n" * 1000)):
        with pytest.raises(UserError, match="over the limit"):
            read(content)
