"""The ridge against `numpy.linalg.lstsq` on its design matrix, written out row by row."""

import itertools
import math
import re

import jax
import numpy as np
import pytest

from tests.support.sweeps import cycles
from tsjax.data import load, prepare
from tsjax.models.ridge import Ridge
from tsjax.solve.arithmetic import solving
from tsjax.solve.ridge import Solver, solver, windows
from tsjax.solve.ridge.cycles import tables as tables_of

LOOKBACK, HORIZON = 12, 5
GIVEN = {"penalty": 0.05, "weighting": 1.0, "cycle_penalty": 2.0}


def series(rows=400, channels=3):
    drift = np.random.default_rng(1).normal(size=(rows, channels)).cumsum(0) / 8
    return cycles(rows, channels, noise=0.3) + drift


def solver_of(data, lookback=LOOKBACK, horizon=HORIZON, period=1):
    channels = tuple(range(data.values.shape[1]))
    return Solver(data.rows(channels), data.splits, lookback, horizon, period)


def row_weight(values, origin, train_end, weighting):
    stretch = math.ceil(train_end / 256)
    start, reach = origin // stretch * stretch, max(3 * stretch, 12)
    variance = values[start - reach : start].var() if start >= reach else 1.0
    return (variance + 0.01) ** (-weighting / 2)


def design(data, split, lookback, periods, weighting, channels):
    """For each window: the inputs, the cycles' features, the targets, which count, its weight."""
    rows = []
    for place, channel in enumerate(channels):
        values = data.values[:, channel].astype(float)
        seen = np.ones(len(values), bool) if data.observed is None else data.observed[:, channel]
        for origin in data.origins(split, lookback, HORIZON):
            x, ahead = values[origin - lookback : origin], slice(origin, origin + HORIZON)
            features = [np.zeros((period, len(channels))) for period in periods]
            for table in features:
                table[origin % len(table), place] = np.sqrt(x.var() + 1e-5)
            weight = row_weight(values, origin, data.splits.train_end, weighting)
            cycle = np.concatenate(features).ravel()
            rows.append((x - x.mean(), cycle, values[ahead] - x.mean(), seen[ahead], weight))
    return map(np.array, zip(*rows, strict=True))


def least_squares(data, lookback, periods, settings, channels=None, prior=0.0):
    """The map and the tables, with each penalty as more rows of the design."""
    channels = range(data.values.shape[1]) if channels is None else channels
    x, cycle, y, seen, w = design(data, "train", lookback, periods, settings["weighting"], channels)
    by_channel = (w * (x.var(1) + 1e-5)).reshape(len(channels), -1).mean(1)
    units = np.concatenate([np.tile(by_channel, p) * p / min(periods) for p in periods])
    on_map = np.full(lookback, settings["penalty"] * (w @ x**2).mean())
    penalties = np.diag(np.sqrt(np.r_[on_map, settings["cycle_penalty"] * units]))
    prior = np.broadcast_to(prior, (lookback, HORIZON))
    columns = []
    for step in range(HORIZON):
        root = np.sqrt(w * seen[:, step])
        matrix = np.r_[root[:, None] * np.c_[x, cycle], penalties]
        wanted = np.r_[root * (y - x @ prior)[:, step], np.zeros(len(penalties))]
        columns.append(np.linalg.lstsq(matrix, wanted, rcond=1e-9)[0])
    solution = np.stack(columns, 1)
    return prior + solution[:lookback], solution[lookback:].reshape(-1, len(channels), HORIZON)


def tables(params, periods):
    return np.concatenate([params["cycle"], *(params[f"cycle_{p}"] for p in periods[1:])])


def assert_solves(frame, periods=(8,), lookback=LOOKBACK, **settings):
    data, settings = prepare(load(frame)), GIVEN | settings
    # A solver for longer windows than these, as in a grid.
    fitting = solver_of(data, lookback + 7, HORIZON + 3, 70).fit
    params, _ = fitting(Ridge(HORIZON, periods[0], **settings), lookback, periods[1:])
    kernel, expected = least_squares(data, lookback, periods, settings)
    assert np.abs(kernel).max() > 0.01
    np.testing.assert_allclose(params["kernel"][0], kernel, atol=2e-5)
    np.testing.assert_allclose(tables(params, periods), expected, atol=2e-5)


@pytest.mark.parametrize("weighting", [0.0, 1.0])
@pytest.mark.parametrize("penalty", [0.0, 0.05])
def test_the_solution_is_that_of_least_squares(penalty, weighting):
    assert_solves(series(), penalty=penalty, weighting=weighting)


@pytest.mark.parametrize("periods", [(1,), (33,), (70,), (8, 24), (8, 3, 5)], ids=str)
def test_any_period_and_several_at_once(periods):
    assert_solves(series(), periods)


def test_more_cycles_than_one_block_of_the_sums_holds():
    assert_solves(series(1600, 1), (17,))


@pytest.mark.parametrize("penalty", [0.0, 0.05])
def test_constant_and_duplicated_channels(penalty):
    frame = series()
    assert_solves(frame.assign(c1=frame["c0"], c2=4.0), penalty=penalty)


@pytest.mark.parametrize("penalty", [0.0, 0.05])
def test_fewer_windows_than_the_lookback(penalty):
    frame = series(100, 1)
    assert len(prepare(load(frame)).origins("train", 48, HORIZON)) == 8
    assert_solves(frame, lookback=48, penalty=penalty)


def with_gaps():
    frame = series()
    frame = frame.mask(np.random.default_rng(2).random(frame.shape) < [0.15, 0, 0.02])
    frame.iloc[100:130, 2] = np.nan
    return frame


@pytest.mark.parametrize("periods", [(8,), (8, 24)], ids=str)
def test_missing_targets_count_for_nothing(periods):
    assert_solves(with_gaps(), periods)


def test_channels_a_few_at_a_time_give_the_same(monkeypatch):
    monkeypatch.setattr(windows, "_CELLS_AT_ONCE", 2 * 70 * (LOOKBACK + HORIZON))
    monkeypatch.setattr(solver, "_FEW_CELLS", 0)
    assert_solves(with_gaps())


@pytest.mark.parametrize("frame", [series(), with_gaps()], ids=["whole", "gaps"])
def test_a_channels_own_map_is_drawn_towards_the_shared_one(frame):
    data = prepare(load(frame))
    own = solver_of(data, horizon=HORIZON + 3)
    params, _ = own.fit(Ridge(HORIZON, 8, per_channel=True, **GIVEN), LOOKBACK)
    shared, _ = least_squares(data, LOOKBACK, (8,), GIVEN)
    for channel in range(3):
        kernel, table = least_squares(data, LOOKBACK, (8,), GIVEN, [channel], shared)
        assert np.abs(kernel - shared).max() > 0.01
        np.testing.assert_allclose(params["kernel"][channel], kernel, atol=2e-5)
        np.testing.assert_allclose(params["cycle"][:, [channel]], table, atol=2e-5)


def test_data_that_never_changes_gives_a_flat_forecast():
    data = prepare(load(np.full((400, 3), 2.0)))
    params, _ = solver_of(data).fit(Ridge(HORIZON, 8, per_channel=True), LOOKBACK)
    assert all((array == 0).all() for array in params.values())


def forecast_error(data, params, periods):
    x, cycle, y, *_ = design(data, "val", LOOKBACK, periods, 0.0, range(3))
    linear = (x.reshape(3, -1, LOOKBACK) @ params["kernel"]).reshape(y.shape)
    return np.square(linear + cycle @ tables(params, periods).reshape(-1, HORIZON) - y).mean()


@pytest.mark.parametrize("per_channel", [False, True])
@pytest.mark.parametrize("periods", [(8,), (8, 24)], ids=str)
def test_the_validation_error_is_that_of_the_forecasts(periods, per_channel):
    data = prepare(load(series()))
    asked = Ridge(HORIZON, 8, per_channel=per_channel), LOOKBACK, periods[1:]
    own = solver_of(data, horizon=HORIZON + 3)
    expected = forecast_error(data, own.fit(*asked).params, periods)
    assert own.validation_error(*asked) == pytest.approx(expected, rel=1e-5)


def test_open_settings_take_the_candidate_that_is_best_on_validation():
    data = prepare(load(series()))
    own, errors = solver_of(data), {}
    for values in itertools.product(solver.PENALTIES, solver.WEIGHTINGS, solver.CYCLE_PENALTIES):
        params, _ = own.fit(Ridge(HORIZON, 8, **dict(zip(GIVEN, values, strict=True))), LOOKBACK)
        errors[values] = forecast_error(data, params, (8,))
    _, chosen = own.fit(Ridge(HORIZON, 8, cycle_penalty="auto"), LOOKBACK)
    assert tuple(chosen[name] for name in GIVEN) == min(errors, key=errors.get)
    assert max(errors.values()) > 1.1 * min(errors.values())


def test_the_horizons_of_a_small_grid_share_their_programs(caplog):
    own = solver_of(prepare(load(series(403))), horizon=11)
    with jax.log_compiles():
        for horizon in (11, 4, 7):
            params, _ = own.fit(Ridge(horizon, 8), LOOKBACK)
            assert params["kernel"].shape[-1] == params["cycle"].shape[-1] == horizon
    assert len(re.findall(r"Compiling \S*phases", caplog.text)) == 1


def test_lapack_gets_one_matrix_at_a_time():
    """Batched calls from two workers have deadlocked XLA's threads on a CPU."""
    own, shape = solver_of(prepare(load(series()))), windows.Sizes(12, 5, 5, (24, 8), (24, 8))
    with solving():
        sums = own.windows.phases("train", 0.0, shape, range(3))
        program = tables_of.lower(sums, np.zeros((12, 5)), 1.0).as_text()
    shapes = re.findall(r"@lapack_.* : \(tensor<([\dx]+)xf64>", program)
    assert set(shapes) == {"8x8"}
