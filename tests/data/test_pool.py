import dataclasses

import numpy as np
import pandas as pd
import pytest

from tests.support.panels import RAGGED, panel
from tsjax import UserError
from tsjax.data import Dataset, ReadOptions, Series, find_periods, load, prepare
from tsjax.data.splitting import asked_splits


def read(table, series="auto", **options):
    return load(table, ReadOptions(series=series, **options))


def alike(count, rows):
    return panel({f"s{n}": ("2023-01-01", rows, 10 + n) for n in range(count)})


@pytest.mark.parametrize(
    ("table", "reason"),
    [
        (panel(), "differ in their spans"),
        (alike(12, 40), "many and short"),
        (alike(3, 40), None),
        (alike(12, 400), None),
        (alike(3, 400).drop(index=[0, 799]), None),
        (alike(3, 100).assign(sold=lambda t: t["sold"].mask(t.index < 30)), "spans"),
        (alike(3, 100).pivot(index="day", columns="item", values="sold"), None),
    ],
)
def test_auto_pools_a_long_table_of_unlike_spans_or_many_short_series_and_says_so(table, reason):
    series = read(table)
    said = [note for note in series.notes if note.startswith("Pooled")]
    assert (series.panel is not None) == bool(said) == bool(reason)
    assert not reason or reason in said[0]
    assert read(table, "joint").panel is None and read(table, "pooled").panel is not None
    assert load(table).panel is None


def test_each_series_keeps_its_values_and_dates_however_the_rows_are_ordered():
    table = panel().drop(index=[50, 51])
    series = read(table.sample(frac=1, random_state=0))
    spans = series.panel
    assert dict(zip(spans.labels, spans.lengths, strict=True)) == {
        name: rows for name, (_, rows, _) in RAGGED.items()
    }
    columns = {"item": np.array(spans.labels)[spans.codes], "sold": series.values[:, 0]}
    found = pd.DataFrame(columns | {"day": series.clock.at(spans.clock_rows)}).dropna()
    assert len(found.merge(table)) == len(found) == len(table)
    assert "2 steps from 2023-02-20 00:00:00 of 'alder'" in " ".join(series.notes)


def test_the_time_between_series_takes_no_room_but_a_stray_date_is_refused():
    table = panel({"old": ("1800-01-01", 50, 1), "new": ("2200-01-01", 50, 1)})
    assert read(table).values.shape == (100, 1)
    table.loc[49, "day"] = pd.Timestamp("1990-01-01")
    with pytest.raises(UserError, match=r"1990-01-01.* row 50"):
        read(table, id_column="item")


def test_series_that_share_few_times_or_none_are_told_from_the_phases_of_one_series():
    def labels(second, **options):
        table = panel({"a": ("2023-01-01", 100, 1), "b": (second, 100, 9)})
        return getattr(read(table, **options).panel, "labels", None)

    assert labels("2024-01-01") == labels("2023-04-01") == ("a", "b")
    assert labels("2023-04-11") is None and labels("2023-04-11", series="pooled") == ("a", "b")
    one = panel({"a": ("2023-01-01", 100, 1)})
    for rainy in (slice(40, 45), slice(None, None, 9)):
        one.loc[rainy, "item"] = "rain"
        assert read(one).panel is None


def test_more_series_are_read_than_a_joint_table_may_have_columns():
    table = pd.DataFrame({"unique_id": np.arange(75_000) // 3, "ds": np.arange(75_000), "y": 1.0})
    assert read(table).values.shape == (75_000, 1)


def test_a_series_without_a_value_is_named():
    table = panel().assign(sold=lambda t: t["sold"].mask(t["item"] == "birch"))
    series = read(table)
    assert series.left_out == ("birch",) and "birch" not in series.panel.labels
    assert "'birch'" in series.notes[-1]


def test_each_series_is_split_along_its_own_time_and_scaled_by_its_training_rows():
    table = panel()
    dataset = prepare(read(table))
    assert dataset.pool.ends.tolist() == [
        [120, 160, 200],
        [101, 134, 167],
        [72, 96, 120],
        [36, 48, 60],
    ]
    cedar = table.loc[table["item"] == "cedar", "sold"].to_numpy()
    scale = np.abs(cedar[7:72] - cedar[:65]).mean()
    np.testing.assert_allclose(
        dataset.values[dataset.pool.panel.codes == 2, 0], cedar / scale, 1e-6
    )
    assert find_periods(dataset) == (7,)


def test_a_split_by_dates_cuts_all_series_at_the_same_times():
    series = read(panel())
    dataset = prepare(series, splits=asked_splits(series, "2023-04-11,2023-06-01"))
    assert dataset.pool.ends.tolist() == [
        [100, 151, 200],
        [67, 118, 167],
        [100, 120, 120],
        [0, 0, 0],
    ]
    assert "not scored" in dataset.series.notes[-1] and "'dogwood'" in dataset.series.notes[-1]


def test_a_meter_far_from_zero_keeps_its_variation():
    table = panel().assign(sold=lambda t: t["sold"] + 1e9 * (t["item"] == "birch"))
    dataset = prepare(read(table))
    pool = dataset.pool
    back = pool.in_units(dataset.values[:, :, None], pool.panel.codes).ravel()
    np.testing.assert_allclose(back, table["sold"], rtol=0, atol=1e-3)


@pytest.mark.parametrize("split", ["train", "val", "test"])
def test_no_window_leaves_its_series_and_no_target_its_split(split):
    dataset = prepare(read(panel()))
    pool, origins = dataset.pool, dataset.origins(split, 70, 30)
    codes = pool.panel.codes
    assert set(codes[origins]) == {0, 1, 2, 3}
    before, real, _ = pool.tape.places(origins, 70, 0)
    after, counts, _ = pool.tape.places(origins, 0, 30)
    assert (codes[np.hstack([before, after])] == codes[origins, None]).all()
    assert (before < origins[:, None]).all() and pool.rows_in(split)[after].all()
    assert counts[:, 0].all() and not counts.all() and not real.all()
    # What fills up a short look-back is in the phase of the row that it stands for.
    assert ((before - origins[:, None] - np.arange(-70, 0)) % 7 == 0).all()


def test_every_window_counts_and_a_split_shorter_than_the_horizon_has_one():
    pool = prepare(read(panel())).pool
    origins = pool.origins("test", 24)
    assert np.bincount(pool.panel.codes[origins]).tolist() == [17, 10, 1, 1]
    assert pool.panel.since[origins[:17]].tolist() == list(range(160, 177))
    assert pool.tape.places(origins, 0, 24).real.sum(1).tolist() == [24] * 28 + [12]


def test_a_gap_is_never_filled_from_another_series():
    table = panel().assign(
        price=lambda t: np.where(t.index.isin([200, 201]), np.nan, 3.0 + t.index)
    )
    dataset = prepare(read(table))
    assert dataset.values[200:202, 1].tolist() == [0, 0] and dataset.values[199, 1] > 0


def test_a_pooled_data_set_comes_back_from_disk_and_its_fingerprint_knows_the_series(tmp_path):
    dataset = prepare(read(panel(), future="weekday"))
    dataset.series.save(tmp_path)
    again = Dataset.from_json(dataset.to_json(), Series.load(tmp_path), dataset.fingerprint)
    assert prepare(again.series).fingerprint == dataset.fingerprint
    assert again.series.form == dataset.series.form
    np.testing.assert_array_equal(again.values, dataset.values)
    np.testing.assert_array_equal(again.known, dataset.known)
    later = dataclasses.replace(again.series.panel, firsts=again.series.panel.firsts * 2)
    assert (
        prepare(dataclasses.replace(again.series, panel=later)).fingerprint != dataset.fingerprint
    )


def test_weeks_that_count_beyond_a_year_tell_the_time_but_weeks_of_the_year_do_not():
    table = panel()
    weeks = table.groupby("item").cumcount()
    table = table.drop(columns="day")
    assert read(table.assign(week=weeks + 1)).panel.lengths.tolist() == [200, 167, 120, 60]
    assert read(table.assign(week=weeks % 52 + 1)).channels == ("sold", "week")


@pytest.mark.parametrize("split", [None, "0.6,0.2,0.2"])
def test_a_channel_that_runs_on_changes_neither_the_splits_nor_any_scale(split):
    table = panel().assign(price=lambda t: 3 + np.sin(t.index))
    is_future = table.index.isin(table.groupby("item").tail(15).index)
    longer = table.assign(sold=table["sold"].mask(is_future), price=table["price"] + 9 * is_future)
    cut, whole = (
        prepare(series, splits=split and asked_splits(series, split))
        for series in (read(table[~is_future]), read(longer))
    )
    np.testing.assert_array_equal(whole.pool.ends, cut.pool.ends)
    np.testing.assert_array_equal(whole.whole.pool.scale, cut.whole.pool.scale)


def test_a_channel_of_zeros_is_scaled_like_the_other_series_in_any_unit():
    table = panel().assign(price=lambda t: 3 + np.sin(t.index))
    table.loc[:150, "sold"] = 0
    small, large = (prepare(read(table.assign(sold=unit * table["sold"]))) for unit in (1, 1000))
    assert small.pool.is_scored.all()
    np.testing.assert_allclose(large.values, small.values, rtol=1e-6)
