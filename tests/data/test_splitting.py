import datetime

import numpy as np
import pandas as pd
import pytest

from tsjax import UserError
from tsjax.data import Splits, load
from tsjax.data.periods.seasons import seasons
from tsjax.data.splitting import asked_splits, roomy_splits


def dated(frequency="D", rows=100, zone=None):
    times = pd.date_range("2023-01-01", periods=rows, freq=frequency, tz=zone)
    return load(pd.DataFrame({"t": times, "y": np.arange(rows) % 5.0}))


@pytest.mark.parametrize(
    ("split", "ends"),
    [
        ("0.8,0.1,0.1", (80, 90)),
        ([0.5, 0.5, 0], (50, 100)),
        ("2023-02-01, 2023-03-01", (31, 59)),
        ("2023-01-31T12:00,2023-03", (31, 59)),
        ((datetime.date(2023, 2, 1), pd.Timestamp("2023-03-01")), (31, 59)),
        ("2023-02-01,2030", (31, 100)),
    ],
)
@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
def test_shares_and_times_give_the_rows(split, ends, zone):
    assert asked_splits(dated(zone=zone), split) == Splits(*ends, 100)


@pytest.mark.parametrize(
    ("split", "message"),
    [
        ("0.8,0.2", "'0.8' is no such time"),
        ((0.8, 0.2), "'0.8' is no such time"),
        (0.8, "takes three shares"),
        ("80,10,10", "add up to 1"),
        ("1.2,-0.1,-0.1", "at least 0"),
        ("nan,0.5,0.5", "at least 0"),
        ("a,b,c", "takes three shares"),
        ("0.9,0,0.1", "validation share above 0"),
        ("0,0.5,0.5", "no training rows"),
        ("01/02/2023,01/03/2023", "no such time"),
        ("2023-03-01,2023-02-01", "no validation rows. Its times run from 2023-01-01"),
        ("2020,2023-02-01", "no training rows"),
        ("2023-02-01T00:00Z,2023-03-01", "have no zone"),
    ],
)
def test_a_split_that_cannot_be_says_why(split, message):
    with pytest.raises(UserError, match=message):
        asked_splits(dated(), split)


def test_times_need_timestamps():
    with pytest.raises(UserError, match="no timestamps"):
        asked_splits(load(np.arange(50.0) % 7), "2023-02-01,2023-03-01")


@pytest.mark.parametrize(("horizon", "least"), [(1, 4), (8, 8), (24, 24), (6, 104)])
def test_every_split_that_a_short_series_keeps_holds_a_window(horizon, least):
    for rows in range(1, 400):
        splits = roomy_splits(rows, horizon, least)
        assert splits.test_end == rows and splits.train_end >= min(least, rows)
        assert splits.has("val") == (rows >= least + horizon)
        assert all(splits.origins(s, 0, horizon) for s in ("val", "test") if splits.has(s))
    assert splits == Splits.for_rows(399)


@pytest.mark.parametrize(
    ("frequency", "found", "rows", "expected"),
    [
        ("MS", (), 24, (12,)),
        ("MS", (), 23, ()),
        ("QS", (), 8, (4,)),
        ("W", (), 104, (52,)),
        ("D", (), 1000, (7,)),
        ("D", (365,), 1000, (7, 365)),
        ("B", (), 100, (5,)),
        ("h", (), 335, (24,)),
        ("h", (), 336, (24, 168)),
        ("h", (11,), 1000, (11, 24)),
        ("min", (), 100_000, (1440,)),
        ("YS", (), 100, ()),
    ],
)
def test_the_calendars_seasons_are_tried_without_proof(frequency, found, rows, expected):
    assert seasons(dated(frequency), found, rows) == expected
