"""A small table and its files, for tests of the reader."""

import numpy as np
import pandas as pd
import pytest

from tsjax.data import ReadOptions, load


@pytest.fixture
def clean():
    """Four days of hourly values, which cross the 13th so that day and month cannot be confused."""
    random = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "time": pd.date_range("2024-01-11", periods=96, freq="h"),
            "load": random.normal(1500, 400, 96).round(2),
            "temp": random.normal(0, 5, 96).round(1),
        }
    )


@pytest.fixture
def read(tmp_path):
    """Loads text or bytes as a file."""

    def read(content, name="file.csv", **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load(path, ReadOptions(**options))

    return read


@pytest.fixture
def assert_clean(clean):
    def check(series, channels=("load", "temp")):
        assert series.channels == channels
        np.testing.assert_array_equal(series.values, clean[["load", "temp"]])
        assert (series.clock.start, series.clock.frequency) == (clean["time"][0], "h")

    return check
