import numpy as np
import pytest

from tests.support.sweeps import cycles, sweep, trials
from tsjax.data.periods.peaks import peaks
from tsjax.spec import scouting
from tsjax.spec.grid import expand
from tsjax.spec.recipes import Shape
from tsjax.spec.scouting import close_lookbacks, lookbacks


def echo(lag=150, rows=4000):
    """Noise that returns after `lag` steps, which a shorter look-back cannot see."""
    values = np.random.default_rng(0).normal(size=(rows, 2))
    for row in range(lag, rows):
        values[row] += 0.8 * values[row - lag]
    return values


ECHO = {"horizon": 4, "period": 1}


def test_auto_is_the_lookback_that_wins_a_grid_of_them(tmp_path):
    settings = {"data": echo(rows=1500), "model": "ridge", "lookback": "auto", **ECHO}
    (chosen,) = expand(settings, {"seed": [1, 2]}, say=(said := []).append).trials
    (note,) = said
    tried = [int(steps) for steps in note.rstrip(".").rpartition(" of ")[2].split(", ")]
    run = sweep(tmp_path, echo(rows=1500), model="ridge", lookback=tried, **ECHO)
    assert run.ranked()[0][0].id == chosen.id
    assert min(tried) < 150 <= chosen.lookback


def test_a_networks_seeds_and_periods_share_one_lookback_which_test_rows_cannot_change():
    changed = echo(rows=1500)
    changed[1200:] = 9 * echo(lag=20, rows=300)
    settings = {"model": "cyclenet", "lookback": "auto", "horizon": 4, "period": [1, 7]}
    ours, theirs = (trials(data, seed=[1, 2], **settings) for data in (echo(rows=1500), changed))
    assert [trial.settings for trial in ours] == [trial.settings for trial in theirs]
    (lookback,) = {trial.lookback for trial in ours}
    assert lookback >= 150


def lookbacks_of(trial):
    return (trial.lookback, *trial.extra_lookbacks)


def faint_echo():
    """A look-back of 150 is best on it, one of 300 is 3% behind, and one of 48 is far behind."""
    return echo(rows=1500) + 0.7 * np.random.default_rng(1).normal(size=(1500, 2))


def scouted(data=None, **settings):
    data = faint_echo() if data is None else data
    return [lookbacks_of(t) for t in trials(data, **{"lookback": "auto", **ECHO, **settings})]


def test_the_best_recipe_averages_the_close_lookbacks_which_test_rows_cannot_change():
    changed = faint_echo()
    changed[1200:] = 9 * echo(lag=20, rows=300)
    assert scouted(recipe="best") == scouted(changed, recipe="best") == [(150, 300)]


def test_other_trials_average_only_when_they_are_asked_to():
    assert scouted(recipe="best", extra_lookbacks=["none", "auto"]) == [(150,), (150, 300)]
    assert scouted(recipe="best", closed_form="none") == [(150,)]
    assert scouted(model="ridge", extra_lookbacks=[(), "auto"]) == [(150,), (150, 300)]
    assert scouted(model="ridge", lookback=96, extra_lookbacks="auto") == [(96, 150, 300)]
    members = scouted(recipe="portfolio", **{"train.epochs": 1})
    assert (150,) in members and max(map(len, members)) == 1


def test_an_earlier_edition_keeps_one_lookback_and_says_so():
    settings = {"data": faint_echo(), "recipe": "best", "lookback": "auto", **ECHO}
    (trial,) = expand(settings, {}, edition=4, say=(said := []).append).trials
    assert lookbacks_of(trial) == (150,)
    assert "earlier edition" in said[-1]


def test_fewer_are_averaged_where_their_tables_would_be_too_large(monkeypatch):
    monkeypatch.setattr(scouting, "_MOST_TABLE_CELLS", 15)
    assert scouted(recipe="best") == [(150,)]


def test_the_close_lookbacks_come_best_first():
    assert close_lookbacks({48: 1.06, 96: 1.04, 192: 1.0, 336: 1.0}) == [192, 336, 96]
    assert close_lookbacks({48: -1e-17, 96: 0.0}) == [48]


def test_auto_leaves_out_lookbacks_that_the_model_cannot_take():
    (trial,) = trials(cycles(600), model="seasonal_naive", lookback="auto", period=100, horizon=4)
    assert trial.lookback >= 100


@pytest.mark.parametrize(
    ("rows", "periods", "usual", "expected"),
    [
        (8640, (24,), 96, [48, 96, 192, 336, 504, 720]),
        (36887, (144,), 96, [48, 96, 144, 288, 576, 720]),
        (100, (12,), 24, [12, 24]),
        (20, (), 6, [6]),
    ],
)
def test_the_candidates_are_whole_cycles_that_the_rows_can_bear(rows, periods, usual, expected):
    assert lookbacks(Shape(None, rows, 7, periods), 12, usual) == expected


def test_scan_stands_for_the_leading_periods_and_their_neighbours():
    data = cycles(300, period=11, noise=0.5)
    settings = {"data": data, "model": "tqnet", "period": "scan", "lookback": 3}
    grid = expand(settings, {}, say=(said := []).append)
    assert [trial.period for trial in grid.trials][:4] == [1, 10, 11, 12]
    assert len(grid.trials) == 10
    assert "peaks at 11, " in said[0]
    assert grid.axes == ["period"]


def test_peaks_are_the_dips_that_stand_out():
    errors = dict.fromkeys(range(1, 30), 1.0) | {6: 0.5, 7: 0.6, 12: 0.55, 20: 0.99, 29: 0.7}
    assert peaks(errors, 6) == [6, 12, 29]
    assert peaks(errors, 1) == [6]
    assert peaks(errors | {1: 0.4}, 6) == peaks(dict.fromkeys(errors, 1.0) | {9: 0.999}, 6) == []


def test_scan_keeps_the_datas_own_period_where_the_map_explains_it():
    assert {1, 8} <= {trial.period for trial in trials(model="tqnet", period="scan", lookback=24)}
