"""Absent rows that mean zero, values at a limit, and rows that a label tells apart."""

import numpy as np
import pandas as pd
import pytest

from tsjax.data import ReadOptions, load
from tsjax.errors import UserError

DAYS = pd.date_range("2024-01-01", periods=280, name="day")


def sales(share):
    random = np.random.default_rng(1)
    sold = random.integers(1, 9, len(DAYS)) * (random.random(len(DAYS)) < share)
    sold[[0, -1]] = 3
    return pd.Series(sold, DAYS, name="sold")


def warns(series):
    return any("--fill zero" in note for note in series.notes)


@pytest.mark.parametrize("share", [0.1, 0.2, 0.5, 0.8])
def test_counts_with_holes_get_a_warning(share):
    sold = sales(share)
    series = load(sold[sold > 0])
    assert warns(series) and len(series.values) == 280
    assert not warns(load(sold[sold > 0] + 0.5)) and not warns(load(sold[sold > 0] - 1))
    assert not warns(load(sold[sold > 0], ReadOptions(fill="past")))


@pytest.mark.parametrize("share", [0.02, 0.3])
@pytest.mark.parametrize("step", [None, "D", "7D", "MS"])
def test_absent_zeros_count_in_averages_too(share, step):
    sold = sales(share)
    series = load(sold[sold > 0], ReadOptions(fill="zero", frequency=step))
    np.testing.assert_allclose(series.values[:, 0], sold.resample(step or "D").mean())


@pytest.mark.parametrize("mode", ["joint", "pooled"])
def test_zeros_reach_to_the_tables_end_but_fill_no_empty_cell(read, mode):
    text = "item,ds,y\na,1,5\na,2,\na,4,6\nb,2,7\n"
    values = read(text, fill="zero", series=mode, id_column="item").values
    np.testing.assert_array_equal(values.T.ravel(), [5, np.nan, 0, 6, 0, 7, 0, 0])


def test_zeros_end_where_the_future_begins(read):
    series = read("ds,y,promo\n1,5,0\n3,6,1\n5,,1\n6,,0\n", fill="zero", future="promo")
    assert series.values[:, 0].tolist() == [5, 0, 6]


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        ("<1;<1;3;< 0.5;>100;≥7", [0.5, 0.5, 3, 0.25, 100, 7]),
        ("2,5;<0,01;<=4;<-3;<LOD;<1", [2.5, 0.005, 2, -3, np.nan, 0.5]),
        ("5 mg/l;<2 mg/l;7 mg/l;<2 mg/l", [5, 1, 7, 1]),
    ],
)
@pytest.mark.parametrize("first", ["2024-01-1", ""])
def test_limits(read, cells, values, first):
    rows = (f"{first}{row};{cell}" for row, cell in enumerate(cells.split(";")))
    series = read("\n".join(["ds;x", *rows]))
    np.testing.assert_array_equal(series.values[:, 0], values)
    assert any("half the limit" in note for note in series.notes)


def test_classes_are_no_limits(clean):
    assert load(clean.assign(age=["<18", "18-65", ">65"] * 32)).channels == ("load", "temp")


def readings(name, labels, levels, rows=300):
    """Each sensor at its own random times, with the rows in the order of time."""
    random = np.random.default_rng(0)
    which = random.integers(0, len(labels), rows)
    seconds = np.sort(random.choice(2 * 86_400, rows, replace=False))
    table = pd.DataFrame({"time": pd.Timestamp("2024") + pd.to_timedelta(seconds, "s")})
    values = np.array(levels)[which] + random.normal(0, 0.1, rows)
    return table.assign(**{name: np.array(labels)[which], "state": values})


TIMES = {
    "own": lambda table: table,
    "minutes": lambda table: table.assign(time=table["time"].dt.floor("min")),
    "even": lambda table: table.assign(time=pd.date_range("2024", periods=300, freq="10min")),
}


@pytest.mark.parametrize("times", TIMES)
@pytest.mark.parametrize(
    ("name", "labels"),
    [("entity_id", ["a.t", "a.h"]), ("wind_farm", ["T1", "T2"]), ("sensor", [4, 9])],
)
@pytest.mark.parametrize("grouped", [False, True])
@pytest.mark.parametrize("mode", ["joint", "auto"])
def test_sensors_are_never_averaged_into_one(times, name, labels, grouped, mode):
    table = TIMES[times](readings(name, labels, [18, 55]))
    table = table.sort_values(name, kind="stable") if grouped else table
    series = load(table, ReadOptions(frequency="h", series=mode)).select([*map(str, labels)])
    np.testing.assert_allclose(np.nanmean(series.values, axis=0), [18, 55], atol=0.1)


def test_sensors_of_like_values_and_several_labels_stay_apart():
    table = readings("room", ["hall", "loft"], [20, 20], 600)
    table["kind"] = np.random.default_rng(1).choice(["min", "max"], 600)
    table["status"] = np.random.default_rng(2).choice(["ok", "old"], 600)
    series = load(table, ReadOptions(frequency="h"))
    assert sorted(series.channels) == ["hall/max", "hall/min", "loft/max", "loft/min"]


def test_blocks_of_numbered_rows_are_series():
    table = readings("bay", [101, 102], [18, 55]).sort_values("bay", kind="stable")
    assert load(table, ReadOptions(frequency="h")).channels == ("101", "102")


def test_a_blank_label_is_refused_rather_than_merged():
    table = readings("entity_id", ["t", "h"], [18, 55])
    table.loc[80, "entity_id"] = ""
    with pytest.raises(UserError, match="empty on row 81"):
        load(table, ReadOptions(frequency="h"))


def test_labels_on_the_events_of_one_series_do_not_split_it():
    table = readings("side", ["buy", "sell"], [0, 0])
    series = load(table.assign(state=table["state"].cumsum()), ReadOptions(frequency="h"))
    assert series.channels == ("state",)
    assert any("which 'side' tells apart" in note for note in series.notes)


def test_a_rare_sensor_and_one_of_words_do_not_spoil_the_others():
    table = readings("entity_id", ["door"] * 12 + ["heat"] * 7 + ["fan"], [0] * 12 + [18] * 7 + [3])
    table["state"] = table["state"].astype(object).mask(table["entity_id"] == "door", "open")
    series = load(table, ReadOptions(frequency="h"))
    assert (sorted(series.channels), series.left_out) == (["fan", "heat"], ("door",))


@pytest.mark.parametrize("late", ["2s", "1min"])
def test_sensors_that_are_read_one_after_the_other_share_a_step(clean, late):
    table = clean.melt("time", var_name="what")
    table["time"] += pd.Timedelta(late) * (table["what"] == "temp").astype(int)
    series = load(table.sort_values("time"))
    np.testing.assert_array_equal(series.values, clean[["load", "temp"]])
    assert series.clock.frequency == "h"


@pytest.mark.parametrize("step", [None, "D"])
@pytest.mark.parametrize(
    "label",
    [
        lambda times: np.random.default_rng(0).choice(["sun", "rain"], len(times)),
        lambda times: times.dt.day_name(),
        lambda times: np.where(times.dt.hour < 12, "early", "late"),
    ],
)
def test_a_label_on_one_regular_series_does_not_split_it(clean, step, label):
    options = ReadOptions(frequency=step)
    series = load(clean.assign(kind=label(clean["time"])), options)
    np.testing.assert_array_equal(series.values, load(clean, options).values)


def test_a_repeated_time_that_a_label_tells_apart_is_not_merged(clean, read):
    table = pd.concat([clean.assign(version="final"), clean[3:4].assign(load=1, version="draft")])
    with pytest.raises(UserError, match="03:00:00 is on line 5 and line 98, which 'version'"):
        read(table.to_csv(index=False))
