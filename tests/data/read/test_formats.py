import bz2
import gzip
import io
import lzma
import pickle
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from tsjax.data import ReadOptions, load
from tsjax.errors import UserError


@pytest.mark.parametrize("delimiter", [",", ";", "\t", "|", " "])
def test_delimiters_are_detected(clean, read, assert_clean, delimiter):
    assert_clean(read(clean.to_csv(index=False, sep=delimiter)))


def test_aligned_text_is_read(clean, read, assert_clean):
    assert_clean(read(clean.to_string(index=False), "file.txt"))


@pytest.mark.parametrize("suffix", ["gz", "bz2", "xz", "zip", "tar.gz"])
def test_compressed_files_are_read(clean, tmp_path, assert_clean, suffix):
    clean.to_csv(path := tmp_path / f"load.csv.{suffix}", index=False)
    assert_clean(series := load(path))
    assert series.name == "load"


@pytest.mark.parametrize(
    "pack",
    [gzip.compress, bz2.compress, lzma.compress, lambda data: pa.compress(data, "zstd", True)],
)
def test_content_decides_the_format_and_damage_is_reported(clean, read, assert_clean, pack):
    packed = pack(clean.to_csv(index=False).encode())
    assert_clean(read(packed))
    with pytest.raises(UserError, match="damaged or cut short"):
        read(packed[:-40])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_encodings(clean, read, assert_clean, encoding):
    text = clean.rename(columns={"temp": "温度"}).to_csv(index=False)
    assert_clean(read(text.encode(encoding)), ("load", "温度"))


@pytest.mark.parametrize(
    ("encoding", "name"),
    [("cp1252", "Température °C"), ("cp1251", "Температура воздуха"), ("cp932", "きょうの気温")],
)
def test_legacy_code_pages_are_read_and_reported(clean, read, assert_clean, encoding, name):
    series = read(clean.rename(columns={"temp": name}).to_csv(index=False).encode(encoding))
    assert_clean(series, ("load", name))
    assert "--encoding" in series.notes[0]


def test_a_given_encoding_is_used_and_checked(read):
    data = "Łódź\n1.5\n2.5\n".encode("cp1250")
    assert read(data, encoding="cp1250").channels == ("Łódź",)
    with pytest.raises(UserError, match="Line 1 is not valid utf-8"):
        read(data, encoding="utf-8")
    with pytest.raises(UserError, match="Unknown --encoding"):
        read(data, encoding="klingon")


def test_one_broken_byte_does_not_garble_utf8(read):
    data = ("température extérieure été,note\n" + "1.5,éé\n" * 9).encode() + b"2.5,\xe9\n"
    assert read(data).channels == ("température extérieure été",)


@pytest.mark.parametrize("indexed", [False, True])
def test_parquet(clean, tmp_path, assert_clean, indexed):
    (clean.set_index("time") if indexed else clean).to_parquet(tmp_path / "a.parquet")
    assert_clean(load(tmp_path / "a.parquet"))


def test_excel_skips_a_cover_sheet_and_a_title(clean, tmp_path, assert_clean):
    with pd.ExcelWriter(path := tmp_path / "a.xlsx") as book:
        pd.DataFrame({"About": ["Meter export"]}).to_excel(book, sheet_name="Cover", index=False)
        clean.to_excel(book, sheet_name="Data", index=False, startrow=2, startcol=1)
        book.sheets["Data"]["A1"] = "Readings"
        pd.DataFrame({"x": [1.234, 5.678]}).to_excel(book, sheet_name="Other", index=False)
    assert_clean(load(path))
    assert load(path, ReadOptions(sheet="Other")).values.tolist() == [[1.234], [5.678]]
    with pytest.raises(UserError, match="Did you mean 'Data'"):
        load(path, ReadOptions(sheet="Dta"))


def test_npz_with_times_and_names(clean, tmp_path, assert_clean):
    values, names = clean[["load", "temp"]].to_numpy(), ["load", "temp"]
    np.savez(tmp_path / "a.npz", x=values, time=clean["time"].to_numpy(), names=names)
    assert_clean(load(tmp_path / "a.npz"))


def test_npz_with_several_arrays_needs_a_choice(tmp_path):
    np.savez(path := tmp_path / "a.npz", a=np.ones((9, 2)), b=np.ones((9, 3, 2)))
    with pytest.raises(UserError, match="--sheet"):
        load(path)
    assert load(path, ReadOptions(sheet="b")).values.shape == (9, 3)


def test_pickled_arrays_are_refused(tmp_path):
    np.save(tmp_path / "a.npy", np.array([{}, {}]))
    with pytest.raises(UserError, match="pickled"):
        load(tmp_path / "a.npy")


def test_arrays_and_pandas_objects(clean, assert_clean):
    assert_clean(load(clean))
    assert_clean(load(clean.set_index("time")))
    assert_clean(load(clean.set_index("time").to_period("h")))
    assert_clean(load(clean.astype(str)))
    assert_clean(load(clean.convert_dtypes()))
    assert_clean(load(clean.convert_dtypes(dtype_backend="pyarrow")))
    assert load(clean.set_index("time")["load"]).channels == ("load",)
    array = load(np.arange(10))
    assert (array.name, array.channels, array.clock) == ("array", ("0",), None)
    assert np.isnan(load(np.ma.masked_equal([1.0, 7.0, 3.0], 7)).values[1, 0])


def test_loading_leaves_the_callers_data_alone():
    array = np.array([1.0, 2.0, -9999.0, 3.0, 2.0])
    assert np.isnan(load(array).values[2, 0])
    assert array[2] == -9999


def _archive_of_two():
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("a.csv", "x\n1")
        archive.writestr("b.csv", "x\n1")
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"time,load\n", "no rows of data"),
        (pickle.dumps(list(range(99)), protocol=4), "pickle"),
        (b'[{"a": 1},\n{"a": ]', "Line 2 is not valid JSON"),
        (b'{"error": true, "reason": "No such place"}', "holds no table"),
        (b'{"time": [1, 2, 3], "a": [1, 2]}', "'a' has 2 values and another has 3"),
        (b"[" * 100_000, "nested too deeply"),
        (b"<html>\n<table>", "XML or HTML"),
        (b"@relation x\n@attribute name string\n@data\nT1:2010:1,2", "Line 4 has 2 attributes"),
        (b"@relation x\n@frequency often\n@data\n1,2", "Unknown @frequency"),
        (b"\xd0\xcf\x11\xe0....", "no workbook that can be read"),
        (bytes([0, 0, 0, 1, 2, 0, 9]) * 50, "not a text file"),
        (_archive_of_two(), "one data file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unreadable_files_say_why(read, content, message):
    with pytest.raises(UserError, match=rf"file\.csv: .*{message}"):
        read(content)


def test_a_wrong_name_or_path_gets_the_nearest(tmp_path):
    (tmp_path / "load.csv").touch()
    with pytest.raises(UserError, match="Did you mean 'Electricity'"):
        load("electricty")
    with pytest.raises(UserError, match=r"Did you mean .*load\.csv"):
        load(tmp_path / "laod.csv")
    with pytest.raises(UserError, match="folder"):
        load(tmp_path)
