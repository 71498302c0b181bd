import numpy as np
import pandas as pd
import pytest

import tsjax
from tests.support.panels import shop, shops
from tsjax import UserError
from tsjax.data import Clock, ReadOptions, load, prepare
from tsjax.data.calendar_terms import term_values


def read(table, future, **options):
    return load(table, ReadOptions(future=future, **options))


def test_rows_with_inputs_and_no_target_are_the_future():
    series = read(shop(), ["sky", "PROMO"])
    assert series.values.shape == (300, 1) and series.known.values.shape == (307, 2)
    assert series.known.names == read(shop(), "promo,sky").known.names == ("promo", "sky")
    assert series.known.categories == (None, ("cloud", "rain", "sun"))
    assert "Took 7 rows after the last value as the future." in series.notes


def test_without_the_flag_a_column_that_runs_on_and_a_text_column_get_a_hint():
    notes = " ".join(load(shop()).notes)
    assert "'promo', 'sky' go on for 7 rows after the last value of 'sales'" in notes
    assert "'sky' can be given as --future" in notes
    long = shops().rename(columns={"sales": "y", "store": "unique_id"})
    assert "go on for 21 rows after the last value of 'y'" in " ".join(load(long).notes)
    assert "--future" not in " ".join(load(shop(ahead=0).drop(columns="sky")).notes)


def test_numbers_are_standardised_and_categories_get_a_feature_each_without_the_test_rows():
    table = shop().assign(price=np.arange(307.0)).drop(columns="promo")
    table.loc[290, "sky"] = "hail"
    dataset = prepare(read(table, "price,sky"))
    usual = table["sky"][:240].mode()[0]
    others = [label for label in ("cloud", "rain", "sun") if label != usual]
    assert dataset.encoder.meanings == ["price", *(f"sky={label}" for label in others)]
    price = table["price"][:240]
    expected = (table["price"][:300] - price.mean()) / price.std(ddof=0)
    np.testing.assert_allclose(dataset.known[:, 0], expected, atol=1e-5)
    flag = (table["sky"] == others[0])[:300]
    np.testing.assert_allclose(dataset.known[:, 1], flag - flag[:240].mean(), atol=1e-6)


@pytest.mark.parametrize(
    ("cells", "features"),
    [
        (["0", "0", "0", "a", "b"], ["event=a", "event=b"]),
        (["", "", "", "Easter", "=1+1"], ["event==1+1", "event=Easter"]),
        ([np.nan, np.nan, np.nan, np.nan, 1.0], ["event=1"]),
        ([False, False, False, False, True], ["event"]),
    ],
)
def test_events_are_read_as_people_write_them(cells, features, tmp_path):
    table = shop(ahead=0)[["day", "sales"]].assign(event=cells * 60)
    table.to_csv(tmp_path / "shop.csv", index=False)
    for source in (table, tmp_path / "shop.csv"):
        assert prepare(read(source, "event")).encoder.meanings == features


def test_an_input_is_never_filled_from_another_series():
    table = shops(ahead=0).drop(columns="sky").assign(price=lambda t: 10.0 * t["store"])
    table.loc[200, "price"] = np.nan  # The first row of the second series.
    known = prepare(read(table, "price,promo", series="pooled", id_column="store")).known
    assert known[199, 0] < -1 and known[200, 0] == 0


def test_a_few_rows_that_look_like_numbers_keep_their_category():
    table = shop(ahead=0)[["day", "sales"]].assign(event=["0", "0", "1", "a", "b"] * 60)
    dataset, few = prepare(read(table, "event")), read(table[:3].astype({"event": int}), "event")
    coded = dataset.encoder.coded(few.known, few.spans, few.clock)
    np.testing.assert_array_equal(dataset.encoder(coded), dataset.known[:3])


@pytest.mark.parametrize(
    ("term", "start", "step", "expected"),
    [
        ("holidays:DE", "2024-12-24", "D", [0, 1, 1, 0]),
        ("holidays:DE", "2024-01-05", "D", [0, 0, 0, 0]),
        ("holidays:DE-BY", "2024-01-05", "D", [0, 1, 0, 0]),
        ("holidays:US", "2024-07-03 12:00", "12h", [0, 1, 1, 0]),
        ("holidays:DE", "2024-12-16", "7D", [0, 2, 1, 0]),
        ("holidays:DE", "2024-10-31", "ME", [1, 0, 2, 1]),
        ("hour", "2024-01-01 22:00", "h", [22, 23, 0, 1]),
        ("weekday", "2024-01-04", "B", [3, 4, 0, 1]),
        ("monthday", "2024-02-27", "D", [27, 28, 29, 1]),
        ("month", "2024-07-01", "3MS", [7, 10, 1, 4]),
        ("yearday", "2024-12-30", "D", [365, 366, 1, 2]),
    ],
)
def test_the_calendar_gives_its_terms(term, start, step, expected):
    clock = Clock("time", pd.Timestamp(start), step)
    assert term_values(term, clock, np.arange(4)).tolist() == expected


def test_a_column_goes_before_the_term_of_its_name():
    known = read(shop().rename(columns={"promo": "month"}), "month,weekday,holidays:de-by").known
    assert (known.columns, known.terms) == (("month",), ("holidays:DE-BY", "weekday"))


def test_joint_series_share_inputs_on_which_they_agree():
    table = shops((100, 100)).drop(columns="sky")
    with pytest.raises(UserError, match=r"'promo' differs between the series at 2023-01.*pooled"):
        read(table, "promo", series="joint")
    same = read(table.assign(promo=table["day"].dt.day % 2), "promo", series="joint")
    assert same.channels == ("1", "2") and same.known.values.shape == (107, 1)


@pytest.mark.parametrize(
    ("table", "future", "message"),
    [
        (shop(), "prom", "'prom', which the data lacks.*'promo'"),
        (shop(), "holidays", "need a country's code"),
        (shop(), "holidays:XX", "Unknown country code 'XX'"),
        (shop(), "holidays:DE-XX", "Unknown subdivision of DE"),
        (shop().drop(columns="day"), "weekday", "needs dates"),
        (shop(), "sales,promo,sky", "nothing to forecast"),
        (shop()[300:], "promo,sky", "no value to forecast from"),
        (shop().assign(promo=1), "promo", "nothing there changes"),
        (shop().assign(sky=lambda t: "n" + t.index.astype(str)), "sky", "307 different texts"),
        (shop(), 3, "takes names"),
    ],
)
def test_inputs_that_cannot_be_used_are_refused(table, future, message):
    with pytest.raises(UserError, match=message):
        prepare(read(table, future))


@pytest.mark.parametrize("table", [shop(), shops().rename(columns={"sales": "y"})])
def test_a_covariate_of_text_gets_the_flag_that_takes_it(table):
    settings = {"target": table.columns[1], "model": "ridge", "horizon": 7}
    with pytest.raises(UserError, match=r"'sky' holds text.* --future 'sky' instead"):
        tsjax.plan(table, covariates=["sky"], **settings)
    with pytest.raises(UserError, match=r"'sky' holds text.* Name a column of numbers"):
        tsjax.plan(table, **settings | {"target": "sky"})
