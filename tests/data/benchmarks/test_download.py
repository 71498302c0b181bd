import dataclasses
import functools
import gzip
import hashlib
import http.server
import threading

import numpy as np
import pandas as pd
import pytest

from tsjax.data import BENCHMARKS, load, prepare
from tsjax.errors import UserError

CONTENT = b"date,a,OT\n2020-01-01,1,2\n2020-01-02,3,-9999\n2020-01-02,5,6\n"
SOLAR = b"0,1.5\n2,3\n4,5\n"
PACKED = gzip.compress(SOLAR)


@pytest.fixture(autouse=True)
def folders(tmp_path, monkeypatch):
    for variable, name in (("TSJAX_DATA_DIR", "data"), ("TSJAX_CACHE_DIR", "cache")):
        (tmp_path / name).mkdir()
        monkeypatch.setenv(variable, str(tmp_path / name))


def shrink(monkeypatch, name, **fields):
    small = dataclasses.replace(BENCHMARKS[name], rows=3, channels=2, **fields)
    monkeypatch.setitem(BENCHMARKS, name, small)


@pytest.fixture
def served(tmp_path, monkeypatch):
    """The file that a loopback server offers as a three-row Exchange."""
    shrink(monkeypatch, "Exchange", sha256=hashlib.sha256(CONTENT).hexdigest())
    file = tmp_path / "site" / BENCHMARKS["Exchange"].path
    file.parent.mkdir(parents=True)
    file.write_bytes(CONTENT)
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path / "site")
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("TSJAX_DATA_URL", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("TSJAX_OFFLINE")
        yield file
        server.shutdown()


@pytest.mark.parametrize("terminal", [False, True])
def test_a_download_is_cached_and_taken_as_published(served, capsys, monkeypatch, terminal):
    if terminal:
        monkeypatch.setenv("FORCE_COLOR", "1")
        monkeypatch.setenv("TERM", "xterm")
    else:
        monkeypatch.delenv("FORCE_COLOR", raising=False)
    assert load("exchange").values.tolist() == [[1, 2], [3, -9999], [5, 6]]
    shown = capsys.readouterr().err
    assert "Downloading Exchange" in shown
    assert ("\x1b" in shown) == terminal
    served.unlink()
    assert load("EXCHANGE").benchmark == "Exchange"


def test_a_failed_download_says_what_to_do(served):
    served.unlink()
    with pytest.raises(UserError, match=r"HTTP 404.*TSJAX_DATA_DIR"):
        load("Exchange")


def test_a_bad_checksum_leaves_nothing_behind(served, tmp_path):
    served.write_bytes(CONTENT + b"\n")
    with pytest.raises(UserError, match="wrong checksum"):
        load("Exchange")
    assert not [path for path in (tmp_path / "cache").rglob("*") if path.is_file()]


def test_offline_makes_no_request(served, monkeypatch, capsys):
    monkeypatch.setenv("TSJAX_OFFLINE", "1")
    with pytest.raises(UserError, match="TSJAX_OFFLINE"):
        load("Exchange")
    assert "GET" not in capsys.readouterr().err


@pytest.mark.parametrize("place", ["exchange_rate.csv", "exchange_rate/exchange_rate.csv"])
def test_files_are_found_flat_or_nested_and_checked(tmp_path, monkeypatch, place):
    (path := tmp_path / "data" / place).parent.mkdir(exist_ok=True)
    path.write_bytes(CONTENT)
    with pytest.raises(UserError, match="has 3 rows and 2 channels, but Exchange has 7,588"):
        load("Exchange")
    shrink(monkeypatch, "Exchange")
    assert "differs from the published file" in load("Exchange").notes[0]


@pytest.fixture
def solar(served, tmp_path, monkeypatch):
    """The file that the same server offers as a three-row Solar."""
    shrink(monkeypatch, "Solar", sha256=hashlib.sha256(SOLAR).hexdigest())
    (file := tmp_path / "site/solar-energy/solar_AL.txt.gz").parent.mkdir()
    file.write_bytes(PACKED)
    return file


@pytest.mark.parametrize("sent", [PACKED, SOLAR], ids=["packed", "unpacked on its way"])
def test_solar_is_downloaded_and_cached_as_text(solar, tmp_path, sent):
    solar.write_bytes(sent)
    series = load("Solar")
    assert (series.values.tolist(), series.notes) == ([[0, 1.5], [2, 3], [4, 5]], ())
    cached = {path.name: path.read_bytes() for path in (tmp_path / "cache").rglob("*")}
    assert cached == {"solar_AL.txt": SOLAR}
    solar.unlink()
    assert load("Solar").benchmark == "Solar"


@pytest.mark.parametrize(
    ("sent", "message"),
    [
        (gzip.compress(SOLAR + b"\n"), "wrong checksum"),
        (PACKED[:-12], "cannot be unpacked"),
        (PACKED[:10] + b"\xff" * 20, "cannot be unpacked"),
        (PACKED[:-8] + bytes(8), "cannot be unpacked"),
    ],
    ids=["other text", "cut short", "garbled", "wrong trailer"],
)
def test_a_bad_archive_leaves_nothing_behind(solar, tmp_path, sent, message):
    solar.write_bytes(sent)
    with pytest.raises(UserError, match=message):
        load("Solar")
    assert not list((tmp_path / "cache").iterdir())


def test_offline_solar_names_its_own_source_and_is_listed_as_a_download(monkeypatch, tsjax_says):
    monkeypatch.delenv("TSJAX_DATA_URL", raising=False)
    with pytest.raises(UserError, match=r"TSJAX_OFFLINE.*laiguokun.*/solar-energy/solar_AL.txt.gz"):
        load("Solar")
    assert "137 channels, step 10min, period 144; downloads" in tsjax_says("list", "data")[1]


@pytest.mark.parametrize("folder", [".", "solar-energy", "Solar"])
def test_a_users_packed_solar_is_found_and_checked(tmp_path, monkeypatch, folder):
    shrink(monkeypatch, "Solar", sha256=hashlib.sha256(SOLAR).hexdigest())
    (path := tmp_path / "data" / folder / "solar_AL.txt.gz").parent.mkdir(exist_ok=True)
    path.write_bytes(PACKED)
    assert (load("Solar").values[0].tolist(), load("Solar").notes) == ([0, 1.5], ())
    path.write_bytes(PACKED[:10] + b"\xff" * 20)
    with pytest.raises(UserError, match="cannot be read as Solar"):
        load("Solar")


def test_pems_must_and_solar_can_be_placed_by_hand(tmp_path, monkeypatch):
    with pytest.raises(UserError, match="ACAT-SCUT/TQNet"):
        load("PEMS08")
    shrink(monkeypatch, "PEMS08")
    shrink(monkeypatch, "Solar")
    data = np.arange(18.0).reshape(3, 2, 3)
    np.savez(tmp_path / "data" / "PEMS08.npz", data=data)
    np.savetxt(tmp_path / "data" / "solar_AL.txt", data[:, :, 0], delimiter=",")
    for name in ("PEMS08", "Solar"):
        np.testing.assert_array_equal(load(name).values, data[:, :, 0])


@pytest.mark.parametrize(
    ("name", "ends"),
    [
        ("ETTm2", (34_560, 46_080, 57_600)),
        ("Traffic", (12_280, 14_036, 17_544)),
        ("PEMS08", (10_713, 14_285, 17_856)),
    ],
)
def test_published_splits(name, ends):
    assert len(BENCHMARKS) == 14
    assert BENCHMARKS[name].splits(BENCHMARKS[name].rows).ends == ends


@pytest.mark.parametrize(
    ("name", "train", "val", "test"),
    [
        ("PEMS03", 15_724, 5_241, 5_241),
        ("PEMS04", 10_195, 3_398, 3_398),
        ("PEMS07", 16_934, 5_644, 5_644),
        ("PEMS08", 10_713, 3_571, 3_571),
        ("Solar", 36_792, 5_256, 10_512),
    ],
)
def test_the_targets_are_those_of_the_authors_who_round_each_share_down(name, train, val, test):
    rows = BENCHMARKS[name].rows
    targets = [BENCHMARKS[name].splits(rows).origins(s, 0, 1) for s in ("train", "val", "test")]
    assert targets == [range(train), range(train, train + val), range(rows - test, rows)]


def test_etth1_has_the_papers_windows(shared, monkeypatch):
    path = shared("data/ETTh1.csv")
    monkeypatch.setenv("TSJAX_DATA_DIR", str(path.parent))
    dataset = prepare(load("etth1"))
    counts = [len(dataset.origins(split, 96, 96)) for split in ("train", "val", "test")]
    assert (counts, dataset.series.notes) == ([8449, 2785, 2785], ())
    np.testing.assert_array_equal(dataset.series.values, pd.read_csv(path).iloc[:, 1:])
