"""The fixed intervals that runs from before edition 4 keep."""

import numpy as np
import pandas as pd
import pytest

import tsjax
from tsjax import UserError
from tsjax.forecast.intervals import fixed, parse_levels
from tsjax.forecast.intervals.fixed import half_widths


@pytest.fixture
def sweep(sweep, monkeypatch):
    monkeypatch.setattr("tsjax.sweeps.EDITION", 3)
    return sweep


def column(count):
    return np.arange(count, 0, -1, dtype=np.float32)[:, None]


@pytest.mark.parametrize(
    ("count", "level", "rank"), [(4, 80, 4), (10, 80, 9), (19, 95, 19), (99, 7, 7), (99, 97.5, 98)]
)
def test_the_width_is_the_finite_sample_rank_of_the_observed_errors(count, level, rank):
    errors = np.vstack([np.full((5, 1), np.nan), column(count)])
    widths, radii = half_widths(errors, [level])
    assert widths.item() == rank and radii.item() == 0


def test_few_errors_still_cover_fresh_ones():
    errors = np.random.default_rng(0).random((9, 4000))
    # An interval's chance to hold a uniform error is its width.
    assert half_widths(errors, [80])[0].mean() == pytest.approx(0.8, abs=0.01)


def test_steps_borrow_from_the_fewest_neighbours():
    widths, radii = half_widths(column(7) + np.arange(0, 50, 10), [80, 95])
    assert radii.tolist() == [[0, 0, 0, 0, 0], [2, 1, 1, 1, 2]]
    assert widths.tolist() == [[7, 17, 27, 37, 47], [27, 27, 37, 47, 47]]


@pytest.mark.parametrize("level", [0, 100, 0.8, "80,x", "nan", "", [80, -5]])
def test_levels_are_percentages(level):
    with pytest.raises(UserError, match="--level takes percentages"):
        parse_levels(level)


def test_widths_and_coverage_match_a_direct_calculation(sweep, hourly):
    load = hourly["load"].mask(hourly.index % 9 == 0)
    run = sweep(hourly[["when"]].assign(load=load))
    table, splits = run.forecast(level=80), run.dataset(next(iter(run.trials))).splits
    hits = []
    for step in range(4):
        errors = (load - load.ffill().shift(step + 1)).abs()
        known = np.sort(errors[splits.train_end + step : splits.val_end].dropna())
        width = known[-(-(len(known) + 1) * 4 // 5) - 1]
        assert table["load-hi-80"][step] - table["load"][step] == pytest.approx(width, rel=1e-4)
        assert table["load"][step] - table["load-lo-80"][step] == pytest.approx(width, rel=1e-4)
        hits += list(errors[splits.val_end + step : len(load) - 3 + step].dropna() <= width)
    assert table.attrs["coverage"] == {80: pytest.approx(np.mean(hits))}


def test_test_rows_change_the_coverage_but_not_the_intervals(sweep, hourly):
    wild = hourly.assign(load=hourly["load"].mask(hourly.index >= 560, hourly["load"] * 3))
    calm, other = (sweep(data).forecast(hourly, level=80) for data in (hourly, wild))
    assert calm.equals(other)
    assert other.attrs["coverage"][80] < calm.attrs["coverage"][80] - 0.1


def test_errors_that_wait_on_disk_give_the_same_intervals(sweep, hourly, monkeypatch):
    run = sweep(hourly)
    in_memory = run.forecast(level=[80, 95])
    monkeypatch.setattr(fixed, "MEMORY", 100)
    assert tsjax.load(run.path).forecast(level="95,80").equals(in_memory)


def test_a_short_monthly_series_gets_intervals_and_their_caveats(sweep):
    values = np.random.default_rng(0).normal(size=(150, 2))
    values[90:120, 1] = np.nan
    frame = pd.DataFrame(values, pd.date_range("2010", periods=150, freq="MS"), ["y", "gone"])
    table = sweep(frame, horizon=24).forecast(level=[80, 95, 99])
    nested = table[["y-lo-95", "y-lo-80", "y", "y-hi-80", "y-hi-95"]].to_numpy()
    assert np.isfinite(nested).all() and (np.diff(nested) >= 0).all()
    assert table["gone-lo-80"].isna().all()
    notes = " ".join(table.attrs["notes"])
    assert "95% takes 19 errors, and 12 of the 24 steps have fewer" in notes
    assert "for 99% in 'y': 30 support at most 96.7%" in notes
    assert "no interval, for 'gone'" in notes and "80% takes" not in notes
