"""Rows that fall into one step, and steps that their rows cover only in part."""

import numpy as np
import pandas as pd
import pytest

import tsjax
from tsjax.data import ReadOptions, load
from tsjax.errors import UserError


def summed(table, frequency=None, **options):
    return load(table, ReadOptions(frequency=frequency, aggregate="sum", **options))


def as_pandas(series):
    times = series.clock.timestamps(0, len(series.values))
    return pd.Series(series.values[:, 0], times).dropna()


def assert_equal(series, expected):
    assert as_pandas(series).to_dict() == pytest.approx(expected.to_dict())
    assert series.label(len(series.values) - 1) == str(expected.index[-1])


def noted(series, text):
    return any(text in note for note in series.notes)


def readings(first, last, step="D"):
    times = pd.date_range(first, last, freq=step, name="time")
    return pd.Series(np.arange(len(times)) % 5 + 1.5, times, name="x")


def receipts(days=42, each=30, seed=0):
    """Of a shop that opens from 9:00 to 18:00, and on Sundays to 13:00."""
    random, dates = np.random.default_rng(seed), pd.date_range("2024-01-01", periods=days)
    dates = dates.repeat(random.poisson(each, days))
    hours = 9 + random.random(len(dates)) * np.where(dates.day_of_week == 6, 4, 9)
    times = (dates + pd.to_timedelta(hours, "h")).round("s").sort_values().rename("time")
    return pd.Series(random.integers(5, 30, len(times)) + 0.5, times, name="amount")


@pytest.mark.parametrize("how", ["mean", "sum", "last"])
@pytest.mark.parametrize("rows", ["finer", "repeated", "newest first", "shuffled", "changed"])
def test_the_rows_of_a_step_become_one_value(how, rows):
    given, step = readings("2024-01-01", "2024-01-10 23:00", "h"), "D"
    expected = given.resample("D").agg(how)
    if rows in ("repeated", "newest first"):
        given, step = (
            given.set_axis(given.index.normalize())[:: 1 if rows == "repeated" else -1],
            None,
        )
    elif rows == "shuffled":
        given = given.sample(frac=1, random_state=0)
    elif rows == "changed":
        given, step = pd.concat([readings("2023-11-01", "2023-12-31"), given]), None
        expected = given.resample("D").agg(how)
    series = load(given, ReadOptions(frequency=step, aggregate=how))
    assert_equal(series, expected)
    assert not noted(series, "--aggregate") and noted(series, "Averaged") == (how == "mean")


def test_a_rare_coarse_step_is_not_mixed_with_finer_sums():
    fine = readings("2024-01-01", "2024-02-28 23:00", "h")
    given = pd.concat([readings("2023-12-20", "2023-12-31"), fine])
    assert_equal(summed(given), given.resample("D").sum())


@pytest.mark.parametrize(("each", "days"), [(30, 42), (30, 40), (0.5, 140)])
def test_a_day_without_a_receipt_is_0_and_an_early_closing_time_cuts_no_day(each, days):
    sold = receipts(days, each)
    sold = sold[sold.index.day != 10]
    assert_equal(series := summed(sold, "D", calendar="full"), sold.resample("D").sum())
    assert noted(series, "without a row as 0")


def test_a_day_without_readings_is_missing_and_a_hole_gets_a_warning():
    given = readings("2024-01-01", "2024-01-20 23:00", "h")
    given["2024-01-05 03:00"] = given["2024-01-07 05:00":"2024-01-07 23:00"] = np.nan
    series = summed(given[given.index.day != 10], "D")
    assert_equal(series, given.resample("D").sum().drop(["2024-01-07", "2024-01-10"]))
    assert noted(series, "lacking within 2 steps, first 2024-01-05")


@pytest.mark.parametrize("fill", [None, "zero"])
@pytest.mark.parametrize("step", ["MS", "ME"])
@pytest.mark.parametrize(
    ("first", "last", "own", "months"),
    [
        ("2024-01-01", "2024-06-05", "D", slice(5)),
        ("2024-01-02", "2024-05-30", "D", slice(1, 4)),
        ("2024-01-01", "2024-02-29", "D", slice(2)),
        ("2024-01-01", "2024-03-29", "B", slice(3)),
        ("2024-01-01", "2024-03-31 22:00", "h", slice(2)),
    ],
)
def test_a_month_that_is_covered_in_part_has_no_sum(first, last, own, months, step, fill):
    given = readings(first, last, own)
    series, expected = summed(given, step, fill=fill), given.resample(step).sum()
    assert_equal(series, expected[months])
    for time in expected.index.difference(expected[months].index):
        assert any("only in part" in note and str(time) in note for note in series.notes)


def test_the_readings_of_opening_hours_cover_their_day():
    given = readings("2024-01-01", "2024-02-10 23:00", "h").between_time("9:00", "18:00")
    assert_equal(summed(given, "D"), given.resample("D").sum())
    assert_equal(summed(given[:-1], "D"), given.resample("D").sum()[:-1])


@pytest.mark.parametrize("step", [None, "h"])
def test_a_finer_tail_may_stop_within_its_step(step):
    fine = readings("2024-01-05", "2024-01-05 05:15", "15min")
    given = pd.concat([readings("2024-01-01", "2024-01-04 23:00", "h"), fine])
    assert_equal(summed(given, step), given.resample("h").sum()[:-1])


def test_receipts_that_stop_within_a_step_give_it_no_sum():
    sold = receipts(65)
    assert_equal(summed(sold, "MS"), sold.resample("MS").sum()[:2])
    cut = sold["2024-01-01 14:00":"2024-03-05 13:00"]
    assert_equal(summed(cut, "D"), sold.resample("D").sum()[1:-1])


def test_less_than_a_step_is_refused():
    with pytest.raises(UserError, match="no whole step of MS"):
        summed(readings("2024-01-03", "2024-01-20"), "MS")


def test_quarters_are_stamped_at_their_start():
    given = readings("2024-01-01", "2024-06-30")
    with pytest.raises(UserError, match="Give the step as 3MS"):
        summed(given, "QE")
    assert_equal(summed(given, "3MS"), given.resample("QS").sum())


def test_inputs_are_averaged_and_a_begun_step_is_the_first_of_the_future():
    table = readings("2024-01-01", "2024-05-31").to_frame().assign(price=lambda t: t.index.month)
    table.loc["2024-04-06":, "x"] = np.nan
    series = summed(table, "MS", future="price")
    assert_equal(series, table["x"].resample("MS").sum()[:3])
    assert series.known.values[:, 0].tolist() == [1, 2, 3, 4, 5]


@pytest.mark.parametrize("mode", ["joint", "pooled"])
def test_each_series_has_its_own_sums(mode):
    def read(parts, step):
        table = pd.concat(parts, names=["store"]).reset_index()
        series = summed(table, step, series=mode, calendar="full")
        return series.values.T.ravel()[~np.isnan(series.values.T.ravel())].tolist()

    a, b = readings("2024-01-01", "2024-04-30"), readings("2024-01-20", "2024-03-05")
    assert read({"a": a, "b": b}, "MS") == [*a.resample("MS").sum(), b["2024-02"].sum()]
    a, b = receipts(), receipts(seed=1)["2024-01-10":"2024-02-09"]
    assert read({"a": a, "b": b}, "D") == [*a.resample("D").sum(), *b.resample("D").sum(), 0, 0]


def test_absent_zeros_do_not_dilute_a_sum():
    given = readings("2024-01-01", "2024-01-28").drop(pd.Timestamp("2024-01-10"))
    assert_equal(summed(given, "W", fill="zero"), given.resample("7D").sum())


def test_newer_events_stay_events_though_they_look_regular():
    newer = readings("2024-03-01", "2024-03-20").drop(pd.Timestamp("2024-03-18"))
    options = ReadOptions(frequency="D", aggregate="sum")
    assert_equal(load(newer, options, like=summed(receipts(), "D")), newer.resample("D").sum())


def test_a_row_that_comes_twice_is_summed_with_a_note():
    given = readings("2024-01-01", "2024-01-20")
    series = summed(pd.concat([given, given[3:4]]))
    assert series.values[3, 0] == 2 * given.iloc[3] and noted(
        series, "repeats another, first row 21"
    )


def test_a_run_sums_newer_rows_into_its_own_weeks(tmp_path, tsjax_says):
    sold = receipts(140, 10)
    sold[:"2024-04-28"].to_csv(tmp_path / "old.csv")
    flags = "--frequency W --aggregate sum --model last_value --lookback 2 --horizon 1 --no-report"
    code, _ = tsjax_says(
        "sweep", "--data", tmp_path / "old.csv", "--out", tmp_path / "run", *flags.split()
    )
    made = tsjax.load(tmp_path / "run").forecast(sold["2024-04-11":"2024-05-15"])
    assert code == 0 and made.iloc[0].tolist() == [
        pd.Timestamp("2024-05-13"),
        pytest.approx(sold["2024-05-06":"2024-05-12"].sum()),
    ]
