"""The test rows have no say in how the rows before them are read."""

import numpy as np
import pytest

import tsjax
from tests.support.panels import shop, shops
from tsjax.data import ReadOptions, load, prepare
from tsjax.data.splitting import asked_splits

# A column's usual cells, and one that would change its kind.
CELLS = {
    "a mark": (["1", "", "", ""], "0"),
    "a price": (["3", "4", "6", "4"], "tbd"),
    "a constant": (["1"], ""),
    "three decimals": (["1.125", "2.250", "4.375"], "1,5"),
    "thousands": (["1,125", "2,250", "4,375"], "1,5"),
}
# A table, its split, and a row that is among the test rows of that split.
TABLES = {
    "joint": (shop(ahead=0), None, 290),
    "long horizon": (shop(ahead=0), None, 226),
    "long future": (shop(100, ahead=200), None, 90),
    "shares": (shop(ahead=0), "0.3,0.1,0.6", 121),
    "dates": (shop(ahead=0), "2023-03-01,2023-04-01", 90),
    "pooled": (shops((60, 300), ahead=0), None, 50),
    "pooled shares": (shops((60, 300), ahead=0), "0.3,0.1,0.6", 25),
}


@pytest.fixture
def untested(tmp_path):
    def made(table, split=None, **options):
        """What a model is given of the rows before the test rows."""
        table.to_csv(file := tmp_path / "shop.csv", index=False)
        series = load(file, ReadOptions(series="auto", **options), split=split)
        dataset = prepare(series, splits=split and asked_splits(series, split))
        known = series.known and [labels is None for labels in series.known.categories]
        rows = np.arange(len(series.values))[dataset.rows_in("train")]
        inputs = known and series.known.values[rows][:, known]
        return series.channels, series.values[rows], known, inputs

    return made


def changed(table, column, row, cell):
    table = table.astype({column: object})
    table.loc[row, column] = cell
    return table


@pytest.mark.parametrize(
    ("cells", "table"),
    [*((cells, "joint") for cells in CELLS), *(("a price", table) for table in [*TABLES][1:])],
)
def test_a_test_row_changes_no_inputs_kind(untested, cells, table):
    (usual, odd), (table, split, row) = CELLS[cells], TABLES[table]
    table = table.assign(x=np.resize(usual, len(table)), sales=table["sales"].round())
    np.testing.assert_equal(
        untested(changed(table, "x", row, odd), split, future="x,promo,sky"),
        untested(table, split, future="x,promo,sky"),
    )


def test_a_validation_row_may_bring_the_first_category():
    table = changed(shop().assign(event="0"), "event", 200, "fair")
    assert load(table, ReadOptions(future="event")).known.categories == (("0", "fair"),)


def test_test_rows_may_have_any_number_of_new_categories():
    table = shop(600, ahead=0)
    table.loc[480:, "sky"] = [f"new {n}" for n in range(120)]
    assert len(prepare(load(table, ReadOptions(future="sky"))).encoder.meanings) == 2


def test_a_test_row_makes_no_channel_of_the_row_numbers(untested):
    table = shop(ahead=0).assign(index=range(300))
    assert untested(changed(table, "index", 290, ""))[0] == ("sales", "promo")


def test_text_in_the_test_rows_of_a_short_series_drops_no_column(untested):
    table = shops((60, 300), ahead=0).assign(stock="")
    table.loc[:4, "stock"], table.loc[48:59, "stock"] = [*"12345"], "closed"
    assert "stock" in untested(table)[0]


def test_the_test_rows_of_a_split_make_no_code_plausible(untested):
    table = changed(shop(ahead=0), "sales", 10, 999)
    for one in (table, changed(table, "sales", 150, 900)):
        assert np.isnan(untested(one, "0.3,0.1,0.6")[1][10, 0])


def test_a_mark_that_only_test_rows_show_spares_a_refusal(read):
    assert read("x;n\n" + "1,250;1\n" * 20 + "1,5;1\n").values[0, 0] == 1.25


def test_newer_data_has_the_kinds_of_the_earlier():
    options = ReadOptions(future="event,price")
    table = shop().assign(event=np.resize([*"000ab"], 307), price=np.resize([*"345"], 307))
    newer = changed(changed(table.assign(event="0"), "event", 303, "a"), "price", 5, "tbd")
    assert load(newer, options, like=load(table, options)).known.categories == (("0", "a"), None)


def test_a_sweep_reads_with_its_split_and_a_forecast_with_its_kinds(tmp_path):
    table = shop().drop(columns="sky").assign(price=np.resize([*"346"], 307))
    table["promo"] = table["promo"].map({0: "0", 1: "a"})
    settings = {"future": "price,promo", "model": "ridge", "lookback": 7, "horizon": 7}
    settings |= {"progress": False, "report": False, "out": tmp_path}
    first = tsjax.sweep(table, split="0.4,0.1,0.5", **settings).results["val_mse"].item()
    run = tsjax.sweep(changed(table, "price", 160, "tbd"), **settings)
    assert run.results["val_mse"].item() == first
    quiet = table.assign(promo="0")[250:]
    lift = run.forecast(changed(quiet, "promo", 303, "a"))["sales"] - run.forecast(quiet)["sales"]
    np.testing.assert_allclose(lift, [0, 0, 0, 40, 0, 0, 0], atol=8)
