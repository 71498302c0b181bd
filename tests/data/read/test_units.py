"""Cells whose units differ only in size."""

import numpy as np
import pandas as pd
import pytest

import tsjax
from tsjax.data import load

NAN = np.nan


def column(cells):
    return pd.DataFrame({"x": cells.split(";") if isinstance(cells, str) else cells})


@pytest.mark.parametrize(
    ("cells", "unit", "values"),
    [
        ("512 MiB;1.5 GiB;256 MiB;512 KiB", "MiB", [512, 1536, 256, 0.5]),
        ("900 B;1.5 kB;2.5 kB;1.2 MB", "kB", [0.9, 1.5, 2.5, 1200]),
        ("800 W;1,5 kW;900 W;0;2 MW", "W", [800, 1500, 900, 0, 2e6]),
        ("250ms;1.5s;750ms;2min;500µs", "ms", [250, 1500, 750, 120_000, 0.5]),
        ("30s;2m;45s;1h", "s", [30, 120, 45, 3600]),
        ("900 m;1.5 km;800 m;50 cm", "m", [900, 1500, 800, 0.5]),
        ("5 mW;7 mW;1 W;1 MW", "mW", [5, 7, 1000, 1e9]),
        ("900 kB/s;800 kB/s;1.5 MB/s;2 MB", "kB/s", [900, 800, 1500, NAN]),
        ("8 Mb;9 Mb;1 Gb;7 MB", "Mb", [8, 9, 1000, NAN]),
        ("950;1.2k;3.5K;1.5M", "", [950, 1200, 3500, 1.5e6]),
        ("950;900;980;1.5k", "", [950, 900, 980, 1500]),
        ("$900M;$1.5B;$800M;$950M", "", [9e8, 1.5e9, 8e8, 9.5e8]),
        ("900B;1.5K;800B;2K", "B", [900, 1536, 800, 2048]),
        ("293 K;290;291 K;295 K", "K", [293, 290, 291, 295]),
        ("5;6;2k;8", None, [5, 6, NAN, 8]),
        ("5;6;7 MW;8", None, [5, 6, NAN, 8]),
        ("20 mph;30 mph;40 kph;25 mph", "mph", [20, 30, NAN, 25]),
    ],
)
def test_a_column_comes_in_one_unit(cells, unit, values):
    series = load(column(cells))
    np.testing.assert_allclose(series.values[:, 0], values)
    assert series.form.units.get("x") == unit


def test_a_note_shows_a_converted_cell():
    note = "Converted 1 cell of 'x' to 'MiB', so that '1.5 GiB' on row 2 is 1,536."
    assert note in load(column("512 MiB;1.5 GiB;256 MiB;9 MiB")).notes


@pytest.mark.parametrize(
    ("early", "late"),
    [(["900 W"] * 4 + ["1.5 kW"] * 3, "2 kW"), (["900k"] * 7, "2M"), (["9"] * 6 + ["2k"], "900")],
)
def test_the_test_rows_choose_no_unit(early, late):
    one, other = (load(column([*early, last, last])).values[:7] for last in (early[0], late))
    np.testing.assert_array_equal(one, other)


@pytest.mark.parametrize(
    ("earlier", "newer", "values"),
    [
        ("900 MiB;800 MiB", "1.5 GiB;2 GiB", [1536, 2048]),
        ("900;1.5k;800", "1.5K;2K", [1500, 2000]),
        ("30s;45s", "2m;3m", [120, 180]),
        ("2k;3k", "900;1.5k;800", [0.9, 1.5, 0.8]),
    ],
)
def test_newer_data_comes_in_the_unit_of_the_earlier(earlier, newer, values):
    np.testing.assert_allclose(load(column(newer), like=load(column(earlier))).values[:, 0], values)


def test_a_unit_of_another_kind_gets_a_warning():
    series = load(column("70°F;72°F"), like=load(column("20°C;21°C")))
    assert "Warning: 'x' is in '°F', but the model has learnt it in '°C'" in series.notes[-1]


def test_a_run_keeps_its_unit(tmp_path):
    settings = {"model": "last_value", "lookback": 2, "horizon": 1, "progress": False}
    tsjax.sweep(column(["900 MiB", "800 MiB"] * 20), out=tmp_path, report=False, **settings)
    made = tsjax.load(tmp_path).forecast(column(["1.5 GiB", "2 GiB"] * 5))
    assert made["x"].item() == pytest.approx(2048)
