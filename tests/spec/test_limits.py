"""Sizes past a stated limit are refused before anything is spent on them."""

import itertools

import numpy as np
import pytest

import tsjax
from tests.support.panels import panel
from tests.support.sweeps import LINEAR, cycles, trials
from tsjax.spec import grid, limits

HUGE = 10**9


@pytest.mark.parametrize(
    ("data", "settings", "message"),
    [
        (cycles, {"horizon": HUGE}, "horizon is 1,000,000,000, over the limit of 1,000,000 steps"),
        (cycles, {"horizon": 2, "lookback": HUGE}, "lookback .* limit of 1,000,000 steps"),
        (panel, {"horizon": 100_001}, "horizon .* limit of 100,000 steps"),
        (panel, {"horizon": 2, "lookback": 10_001}, "lookback .* limit of 10,000 steps"),
        (cycles, {"model": "ridge", "extra_lookbacks": 2**62, "horizon": 2}, "limit of 1,000,000"),
        (cycles, LINEAR | {"model.kernel": HUGE + 1}, "model.kernel .* limit of 100,000"),
        (cycles, LINEAR | {"model": "tqnet", "model.blocks": 257}, "limit of 256"),
        (cycles, LINEAR | {"model": "tqnet", "model.width": 90_000}, "weights, over the limit"),
        (cycles, LINEAR | {"train.epochs": 10**400}, "train.epochs is over the limit"),
        (cycles, LINEAR | {"lr": 10**400}, "lr must be a finite number"),
    ],
)
def test_a_size_past_its_limit_is_refused(data, settings, message):
    with pytest.raises(tsjax.UserError, match=message):
        trials(data(), **settings)


def test_what_costs_little_or_fits_the_data_is_allowed(monkeypatch):
    assert trials(**LINEAR | {"train.epochs": 2**63 - 1, "train.batch_size": HUGE})
    assert trials(horizon=1_000_000)
    monkeypatch.setitem(limits.MOST_STEPS, "pooled", {"horizon": 10, "lookback": 10})
    assert trials(panel(), model="dlinear", horizon=200, lookback=200)


@pytest.mark.parametrize(
    "settings",
    [
        {"seed": "1..99999", "period": "1..99999"},
        {"seed": range(10**30)},
        {"seed": itertools.count()},
        {"seed": np.broadcast_to(1, 10**12)},
        {"seed": ["1..99999"] * 10**4},
        {"seed": range(60_000), "variants": {"a": {"lr": 0.1}, "b": {"lr": 0.2}}},
    ],
)
def test_too_many_trials_are_refused_before_any_is_made(monkeypatch, settings):
    monkeypatch.setattr(grid, "Point", None)
    with pytest.raises(tsjax.UserError, match=r"100,000 (trials|values)"):
        tsjax.plan(cycles(), **LINEAR, **settings)


def test_searches_count_their_candidates(tmp_path, monkeypatch):
    monkeypatch.setattr("tsjax.tuning.Candidates", None)
    with pytest.raises(tsjax.UserError, match=r"11 searches .* limit of 100,000 trials"):
        tsjax.tune(cycles(), budget=10_000, out=tmp_path, **LINEAR | {"horizon": range(1, 12)})


def test_a_pack_refuses_more_epochs_than_it_can_draw():
    with pytest.raises(tsjax.UserError, match="limit of 10,000"):
        tsjax.pack(cycles(), **LINEAR, epochs=10_001)
