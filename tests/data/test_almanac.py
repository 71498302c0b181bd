"""Which terms of the calendar are kept, and what they do to a window."""

import numpy as np
import pandas as pd
import pytest

from tests.support.panels import daily, having, staggered
from tsjax.data import Dataset, ReadOptions, load, prepare
from tsjax.data.almanac.terms import TERMS, Day


def prepared(table, **reading):
    return prepare(load(table, ReadOptions(**reading)), screens=True, tries_calendar=True)


def terms(table, **reading):
    almanac = prepared(table, **reading).almanac
    return almanac.terms if almanac else ()


def lifted(table, on, factor=3):
    return table.assign(y=table["y"] * np.where(on(table["day"].dt), factor, 1))


def factors(dataset, *days):
    rows = np.array([dataset.series.clock.offset(day) for day in days], np.int32)
    return dataset.almanac.effects(rows)[0][0]


def test_each_term_counts_days_as_pandas_does():
    days = pd.date_range("1999-01-01", "2001-12-31").append(pd.date_range("2100-02", "2100-03-31"))
    at = Day.of(days.to_numpy().astype("datetime64[D]").astype(np.int32))
    kinds = {name: term.kind(at) for name, term in TERMS.items()}
    working = pd.Series(days.day_of_week < 5).groupby([days.year, days.month])
    is_working, is_late = working.obj.to_numpy(), days.days_in_month - days.day < 7
    np.testing.assert_array_equal(kinds["monthday"], days.day)
    np.testing.assert_array_equal(kinds["monthend"], (days.days_in_month - days.day + 1) * is_late)
    np.testing.assert_array_equal(kinds["workday"], working.cumsum() * is_working)
    left = working.transform("sum") - working.cumsum() + 1
    np.testing.assert_array_equal(kinds["workend"], left * is_working * is_late)
    assert all(kinds[name].max() < term.kinds for name, term in TERMS.items())


@pytest.mark.parametrize(
    ("term", "on"),
    [
        ("monthday", lambda at: at.day == 15),
        ("monthend", lambda at: at.is_month_end),
        ("workday", lambda at: at.date == (at.normalize() + pd.offsets.BMonthBegin(0)).dt.date),
        ("date", lambda at: (at.month == 12) & (at.day < 24)),
        ("date", lambda at: (at.month == 2) & (at.day == 14)),
    ],
)
def test_the_term_that_explains_the_peaks_is_kept(term, on):
    table = lifted(daily(1100), on)
    dataset = prepared(table)
    assert dataset.almanac.terms == (term,)
    regular = dataset.whole.regular((term,))
    assert dataset.scaler.inverse(regular.values)[:, 0] == pytest.approx(daily(1100)["y"], rel=0.12)


@pytest.mark.parametrize("seed", range(3))
def test_noise_a_slow_swing_and_single_events_get_no_term(seed):
    table, random = daily(1100, seed), np.random.default_rng(seed)
    assert terms(table) == ()
    assert terms(table.assign(y=table["y"] + 40 * np.sin(np.arange(1100) / 58.13))) == ()
    assert terms(table.assign(y=np.cumsum(random.normal(size=1100)))) == ()
    assert terms(having(table, random.choice(1100, 12), 160)) == ()


def test_test_rows_choose_no_term_and_validation_rows_give_no_effect():
    def first(at):
        return at.day == 1

    table = lifted(daily(600), first)
    two_winters = lifted(daily(600, first="2023-06-01"), lambda at: at.month == 12)
    assert terms(two_winters) == ()
    assert terms(pd.concat([two_winters, daily(200, first="2025-01-21")])) == ("date",)
    other = having(table, table.index >= 420, lifted(daily(600), first, 4)["y"])
    assert prepared(other).almanac == prepared(table).almanac
    assert factors(prepared(other).whole, "2030-01-01") > factors(
        prepared(table).whole, "2030-01-01"
    )


@pytest.mark.parametrize("length", [400, 1150])
def test_two_pay_days_are_each_counted_from_their_own_end_of_the_month(length):
    table = lifted(
        daily(length, first="2021-01-01"), lambda at: (at.day == 15) | at.is_month_end, 2
    )
    found = factors(prepared(table).whole, "2028-02-15", "2028-02-28", "2028-02-29", "2028-03-30")
    assert found == pytest.approx([2, 1, 2, 1], rel=0.05)


def test_a_few_holidays_show_that_an_hourly_shop_closes():
    times = pd.date_range("2024-01-02", "2024-05-08", freq="h")
    is_open = ~times.strftime("%m-%d").isin(["03-29", "04-01", "05-01"])
    sales = (60 + np.sin(np.arange(len(times)))) * (
        is_open & (times.hour > 8) & (times.day_of_week < 6)
    )
    table = pd.DataFrame({"time": times, "y": sales})
    assert factors(prepared(table, future="holidays:DE").whole, "2024-05-09 12:00") < 0.05


def test_a_single_event_gives_its_kind_of_day_no_effect():
    table = having(lifted(daily(600), lambda at: at.day == 1), 98, 400)
    dataset = prepare(load(table), tries_calendar=True)
    assert factors(dataset, table["day"][98]) == 1


def test_a_closed_day_does_not_reach_the_model_as_a_fall():
    dataset = prepared(lifted(daily(600), lambda at: at.day == 1, 0))
    origin = np.array([35], np.int32)
    x, _, _ = dataset.almanac.regular(dataset.values.T[None, :, 21:35], origin, None, 7)
    assert dataset.series.values[30, 0] == 0
    assert dataset.scaler.inverse(x[0, 0, 9]) == pytest.approx(106, abs=5)


def test_the_calendar_does_not_take_the_effect_of_an_input():
    table = lifted(daily(600), lambda at: at.day == 1)
    table["promo"] = (table["day"].dt.day == 1).astype(int)
    assert terms(table, future="promo") == ()


def test_pooled_series_share_a_term_but_do_not_get_it_from_one():
    def paid(table):
        return lifted(table, lambda at: at.day == 25)

    assert terms(paid(staggered()), series="pooled") == ("monthday",)
    assert terms(staggered(paid), series="pooled") == ()


def test_only_the_channel_that_gains_has_effects_which_add_where_it_goes_negative():
    table = daily(600)
    table["net"] = daily(600, 1)["y"] - 110 + 50 * (table["day"].dt.day == 1)
    dataset = prepared(table)
    times, plus = dataset.almanac.effects(np.array([30], np.int32))
    np.testing.assert_array_equal(times, 1)
    assert plus[:, 0] * dataset.scaler.std == pytest.approx([0, 50], abs=3)


def test_each_holiday_has_its_own_effect_and_a_new_one_the_usual():
    import holidays

    table = daily(1900, first="2017-01-02")
    names = table["day"].map(lambda day: holidays.US().get(day, ""))
    table["y"] *= np.select([names.str.startswith("Thanksgiving"), names != ""], [2, 0.5], 1)
    dataset = prepared(table, future="holidays:US")
    juneteenth, thanksgiving, ordinary = "2030-06-19", "2030-11-28", "2030-11-27"
    found = factors(dataset, juneteenth, thanksgiving, ordinary)
    assert found == pytest.approx([0.5, 2, 1], rel=0.06)
    stored = Dataset.from_json(dataset.to_json(), dataset.series, dataset.fingerprint)
    assert stored.almanac == dataset.almanac


@pytest.mark.parametrize(
    ("column", "shift", "effect", "at_ends"),
    [
        ("week", 6, 1000, True),
        ("week_ending", 0, 1000, False),
        ("week ending", 6, 0, True),
        ("week", 6, 0, False),
    ],
)
def test_the_values_and_then_the_name_say_where_a_week_is_stamped(column, shift, effect, at_ends):
    import holidays

    days = pd.date_range("2019-01-07", periods=7 * 250)
    german = holidays.DE()
    counts = np.reshape([day in german for day in days], (-1, 7)).sum(1)
    values = 5000 - effect * counts + np.random.default_rng(0).normal(0, 80, 250)
    dataset = prepared(pd.DataFrame({column: days[shift::7], "y": values}), future="holidays:DE")
    series = dataset.series
    assert series.known.at_ends == at_ends
    if effect:
        np.testing.assert_array_equal(series.known.on(series.spans, series.clock)[:, 0], counts)


def hours(zone="Europe/Berlin", on_clock=True, step="h"):
    times = pd.date_range("2024-03-10", "2024-04-20", freq=step, tz=zone)
    evening = (times if on_clock else times.tz_convert("UTC")).hour == 18
    noise = np.random.default_rng(0).normal(0, 0.02, len(times))
    return pd.DataFrame({"time": times, "y": 1 + evening + noise})


def test_hours_follow_the_clock_unless_the_series_does_not_or_the_clock_never_changes():
    assert terms(hours()) == ("hours",)
    assert terms(hours(on_clock=False)) == ()
    assert terms(hours("Asia/Tokyo")) == ()
    assert terms(hours(step="3h")) == ()


@pytest.mark.parametrize("step", ["h", "15min"])
@pytest.mark.parametrize("change", ["2024-03-31", "2024-10-27", "2031-10-26"])
def test_repeating_the_last_day_repeats_its_local_times(change, step):
    dataset = prepared(hours(step=step))
    clock, almanac = dataset.series.clock, dataset.almanac
    day = almanac.changes.day
    origins = clock.offset(change) + np.arange(-2 * day, 2 * day, dtype=np.int32)
    rows = origins[:, None] + np.arange(-2 * day, day)
    hour = clock.at(rows.ravel()).hour.to_numpy().reshape(len(rows), 1, -1)
    x, local, known = almanac.regular(hour[..., : 2 * day], origins, hour, day)
    forecast, true = almanac.restored(x[..., -day:], x, origins, day), hour[..., 2 * day :]
    is_plain = true != 2  # That hour is skipped or repeated.
    np.testing.assert_array_equal(forecast[is_plain], true[is_plain])
    half = almanac.restored(x[..., -day : -day // 2], x, origins, day // 2)
    np.testing.assert_array_equal(half, forecast[..., : day // 2])
    np.testing.assert_array_equal(known[..., : 2 * day], x)
    np.testing.assert_array_equal(local % day * 24 // day, true[:, 0, 0])


def test_solvers_get_rows_on_the_local_clock_and_none_of_a_later_split():
    dataset = prepared(hours())
    regular = dataset.regular(("hours",))
    peaks = np.flatnonzero(regular.values[: dataset.splits.train_end, 0] > 1)
    assert set(peaks % 24) == {18}
    autumn = hours().assign(time=lambda t: t["time"] + pd.Timedelta(days=210))
    dataset = prepared(autumn.assign(y=1 + (autumn["time"].dt.hour == 18)))
    end = dataset.splits.val_end
    assert dataset.regular(("hours",)).order[end - 2 : end].tolist() == [end - 1, end - 1]
