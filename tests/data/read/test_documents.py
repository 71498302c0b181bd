"""JSON that comes in pages, or with parts that are empty or broken."""

import json

import numpy as np
import pandas as pd
import pytest

import tsjax
from tests.support import shapes
from tsjax.data import load


@pytest.fixture
def rows(clean):
    return json.loads(shapes.SHAPES["records"](clean.set_index("time")))


def points(rows, name):
    return [{"time": row["time"], "value": row[name]} for row in rows]


def noted(series, text):
    return any(text in note for note in series.notes)


@pytest.mark.parametrize(
    "facts",
    [
        lambda n: {"page": n},
        lambda n: {},
        lambda n: {"part": n},
        lambda n: {"nextPageToken": f"x{n}", "request_id": f"r{n}"},
        lambda n: {"meta": {"offset": 40 * n, "limit": 40}},
    ],
)
def test_pages_are_one_table(read, rows, assert_clean, facts):
    pages = [facts(n) | {"data": rows[40 * n : 40 * n + 40]} for n in range(4)]
    assert_clean(series := read(json.dumps(pages)))
    assert series.notes == ("Joined 4 pages of records.",)
    assert_clean(read("\n".join(map(json.dumps, pages))))


def test_pages_of_several_series_keep_them_apart(read, rows, assert_clean):
    names = ("load", "temp")
    long = [{"sensor": name, **point} for name in names for point in points(rows, name)]
    assert_clean(read(json.dumps([{"page": n, "data": long[n * 50 :][:50]} for n in range(4)])))
    for key in ("sensor", "id"):
        pages = [
            {key: name, "page": n, "data": points(rows, name)[n * 50 :][:50]}
            for name in names
            for n in range(2)
        ]
        assert_clean(read(json.dumps(pages)))


def test_pages_need_no_times_and_may_have_their_own(read):
    pages = [{"page": n, "time": f"2024-05-0{n + 1}", "data": [{"x": n}] * 2} for n in range(3)]
    assert read(json.dumps(pages)).values.T.tolist() == [[0, 0, 1, 1, 2, 2]]


def test_an_empty_series_among_keyed_values_costs_no_other(read, rows, assert_clean):
    keyed = {name: {row["time"]: row[name] for row in rows} for name in ("load", "temp")}
    assert_clean(series := read(json.dumps({"spare": {}} | keyed)))
    assert noted(series, "empty column: 'spare'")


def test_numbered_series_that_follow_each_other_are_no_pages(read, rows):
    each = [{"id": n, "data": points(rows, "load")[n * 48 :][:48]} for n in range(2)]
    assert not noted(read(json.dumps(each)), "Joined")


@pytest.mark.parametrize("length", [0, 20])
def test_a_much_shorter_column_gets_a_note(read, clean, length):
    columns = shapes.by_column(clean.set_index("time"))
    columns["temp"] = columns["temp"][:length]
    inside = {"time": columns["time"], "quote": [{n: columns[n] for n in ("load", "temp")}]}
    for document in (columns, inside):
        series = read(json.dumps(document))
        assert series.channels == ("load",) and noted(series, "Left out 'temp', with fewer")


@pytest.mark.parametrize("at", [0, 7])
@pytest.mark.parametrize("shape", ["records", "lines", "rows", "split", "keyed"])
def test_a_null_record_is_a_missing_row(read, clean, rows, shape, at):
    records = [None if n == at else row for n, row in enumerate(rows)]
    lists = [row and list(row.values()) for row in records]
    keyed = {row["time"]: {"load": row["load"], "temp": row["temp"]} for row in rows}
    documents = {
        "records": {"tags": ["a"], "data": records} if at else records,
        "rows": lists,
        "split": {"columns": list(rows[0]), "data": lists},
        "keyed": keyed | {rows[at]["time"]: None},
    }
    text = "\n".join(map(json.dumps, records)) if shape == "lines" else json.dumps(documents[shape])
    series = read(text)
    expected = clean[["load", "temp"]].drop(index=at)
    np.testing.assert_array_equal(series.values[~np.isnan(series.values[:, 0])], expected)
    assert series.label(len(series.values) - 1) == str(clean["time"][95]) and series.notes


@pytest.mark.parametrize("nothing", [[], None])
def test_an_empty_first_series_is_left_out_with_a_note(read, rows, assert_clean, nothing):
    each = {"spare": nothing, "load": points(rows, "load"), "temp": points(rows, "temp")}
    listed = [{"name": name, "points": own} for name, own in each.items()]
    for document in (listed, {"series": listed}, each | {"spare": []}):
        assert_clean(series := read(json.dumps(document)))
        assert noted(series, "Left out 'spare'")


@pytest.mark.parametrize(
    "wrapping", ["// Exported today\n{}", "/* A\nB */\n{}", "```json\n{}\n```\n"]
)
def test_comments_above_it_and_a_fence_are_skipped(read, rows, assert_clean, wrapping):
    assert_clean(read(wrapping.format(json.dumps(rows))))


def test_half_of_a_character_is_spelt_out(read, rows, tmp_path):
    names = ["a\ud83d", "a\ude00", "a\U0001f600", "b\\ud83d"]
    long = [{"sensor": name, **point} for name in names for point in points(rows, "load")]
    spelt = ("a\\ud83d", "a\\ude00", *names[2:])
    series = read(json.dumps(long))
    assert series.channels == spelt and noted(series, "half of a character")
    assert load(pd.DataFrame(long, dtype=object)).channels == spelt
    settings = {"model": "last_value", "lookback": 2, "horizon": 1, "progress": False}
    tsjax.sweep(tmp_path / "file.csv", out=tmp_path / "run", report=False, **settings)
    assert "a\\ud83d" in tsjax.load(tmp_path / "run").forecast(tmp_path / "file.csv").to_csv()
