"""`init_from`."""

import dataclasses
import shutil

import jax
import numpy as np
import optax
import pandas as pd
import pytest

import tsjax
from tests.support.durability import exit_code
from tests.support.sweeps import assert_same_trial, cycles, sweep, weights

SOURCE = {"model": "cyclenet", "lookback": 4, "period": 8, "set": {"model.width": 8}}
STILL = {"lr": 1e-12, "epochs": 1}
LONG = cycles(rows=600)
DATED = LONG.set_index(pd.date_range("2024-01-01", periods=600, freq="h"))


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    grid = {"horizon": [3, 6], "seed": [1, 2], "lr": [1e-5, 2e-2], "epochs": 4}
    return sweep(tmp_path_factory.mktemp("source"), DATED[:400], **SOURCE, **grid)


def tune(out, source, data=None, **settings):
    return tsjax.sweep(data, init_from=source, out=out, progress=False, report=False, **settings)


def best(run, horizon, seed):
    group = run.ranked(t for t in run.trials.values() if t.horizon == horizon)[0]
    return next(trial for trial in group if trial.seed == seed)


def test_a_horizon_chooses_the_predictor_and_the_predictions(source):
    assert [source.predictor(horizon=h).trial.horizon for h in (None, 3, 2)] == [6, 3, 3]
    short, shorter = (source.predictions(horizon=horizon) for horizon in (3, 2))
    np.testing.assert_array_equal(short.forecast[..., :2], shorter.forecast)
    assert len(shorter.to_frame()) == shorter.target.size
    for mistake in (
        lambda: source.predictions(short.trials, horizon=3),
        lambda: source.predictions(0),
        lambda: source.predictor(source.ranked()[0]),
        lambda: short[[1, 2]],
    ):
        with pytest.raises(tsjax.UserError, match="Give "):
            mistake()


def test_each_horizon_and_seed_starts_from_the_best_settings_own_weights(source, tmp_path):
    run = tune(tmp_path, source, **STILL)
    assert sorted((t.horizon, t.seed) for t in run.finished()) == [(3, 1), (3, 2), (6, 1), (6, 2)]
    assert len(run.summary()) == 2
    for trial in run.finished():
        theirs = best(source, trial.horizon, trial.seed)
        assert (trial.init_from, trial["model.width"]) == (theirs.group, 8)
        for ours, stored in zip(weights(run, trial), weights(source, theirs), strict=True):
            np.testing.assert_allclose(ours, stored, atol=1e-8)


def test_the_source_is_part_of_the_id(source, tmp_path):
    def only(init_from):
        plan = tsjax.plan(DATED[:400], init_from=init_from, **SOURCE, horizon=3, seed=1, **STILL)
        (trial,) = plan.families[0].trials
        return trial.id

    first, second = (source.predictor(best(source, 3, seed)) for seed in (1, 2))
    edited = dataclasses.replace(first, variables=jax.tree.map(np.negative, first.variables))
    assert len({only(start) for start in (None, first, second, edited)}) == 4
    copy = shutil.copytree(source.path, tmp_path / "copy")
    assert only(first) == only(source) == only(copy) == only(copy / "trials" / first.trial.id)


@pytest.mark.parametrize("data", [DATED[403:], DATED[101:], LONG[101:]], ids=range(3))
def test_on_newer_rows_the_cycle_stays_in_phase(source, tmp_path, data):
    run = tune(tmp_path, source, data, horizon=6, seed=1, **STILL)
    before = source.forecast(DATED, trial=best(source, 6, 1).id, quiet=True)
    # The two scalers differ a little. One step out of phase would be off by 0.4 or more.
    after = run.forecast(quiet=True)
    np.testing.assert_allclose(after[LONG.columns], before[LONG.columns], atol=0.05)


def test_rows_that_cannot_be_placed_get_a_note(source, tmp_path, capsys):
    tsjax.sweep(
        LONG[403:], init_from=source, out=tmp_path, report=False, horizon=3, seed=1, **STILL
    )
    assert "taken to start in the same phase" in capsys.readouterr().err


def test_other_values_at_the_same_times_get_a_warning(source, tmp_path, capsys):
    for out, rows, warned in (("older", 350, True), ("newer", 600, False)):
        given = {"horizon": 3, "seed": 1, "out": tmp_path / out, "report": False, **STILL}
        tsjax.sweep(2 * DATED[:rows], init_from=source, **given)
        assert ("the times of some test rows" in capsys.readouterr().err) == warned


def test_only_a_chosen_average_is_inherited(source):
    def average(**settings):
        return (
            tsjax.plan(horizon=3, seed=1, epochs=30, **settings).families[0].trials[0].train.average
        )

    assert average(init_from=source) == average(data=DATED[:400], **SOURCE) > 0.9
    assert average(init_from=source, **{"train.average": 0.0}) == 0


@pytest.mark.parametrize(
    ("name", "first", "second"),
    [
        ("loss", lambda f, t: (f - t) ** 2, lambda f, t: abs(f - t - 3)),
        ("optimizer", lambda rate: optax.adam(rate), lambda rate: optax.sgd(rate)),
    ],
)
def test_another_function_of_the_same_name_is_not_inherited(tmp_path, name, first, second):
    run = sweep(tmp_path, **SOURCE, epochs=1, **{name: first})
    assert tsjax.plan(init_from=run).families
    tsjax.plan(cycles(), **{name: second})
    with pytest.raises(tsjax.UserError, match=f"your own {name}"):
        tsjax.plan(init_from=run)


def test_it_packs_resumes_and_outlives_its_source(source, tmp_path):
    copy = shutil.copytree(source.path, tmp_path / "copy")
    grid = {"epochs": 2, "optimizer": "sgd", "seed": [2, 7], "data": DATED}
    alone = tune(tmp_path / "alone", copy, **grid)
    with pytest.raises(ZeroDivisionError):
        tune(tmp_path / "packed", copy, **grid, pack=4, callbacks=[lambda event: 1 / 0])
    packed = tune(tmp_path / "packed", copy, **grid, pack=4)
    shutil.rmtree(copy)
    for trial in alone.trials:
        assert_same_trial(packed, alone, trial)
    assert len(tsjax.load(packed.path).forecast(quiet=True)) == 6


def test_the_command_fine_tunes_the_default_recipe_beside_a_ridge(tmp_path):
    for name, rows in (("old", 400), ("new", 600)):
        DATED[:rows].to_csv(tmp_path / f"{name}.csv")
    old = sweep(tmp_path / "old", tmp_path / "old.csv", epochs=1, set={"model.width": 4})
    flags = ["--init-from", old.path, "--out", tmp_path / "new", "--model", "tqnet,ridge"]
    assert not exit_code(["sweep", "--data", tmp_path / "new.csv", *flags])
    network, ridge = tsjax.load(tmp_path / "new").finished()
    assert (network.closed_form, network["model.width"], ridge.init_from) == ("blend", 4, None)
    assert network.init_from == old.finished()[0].group


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"set": {"model.width": 16}}, r"model\.width 16 \(it has 8\)"),
        ({"closed_form": "start"}, "only what the ridge leaves"),
        ({"variants": {"a": {"init_from": "elsewhere"}}}, "not for a variant"),
        ({"horizon": 5}, r"horizon 5 \(it has"),
        ({"model": "dlinear"}, "no weights of dlinear"),
        ({"data": DATED.rename(columns={"c1": "other"})}, "read the channels"),
        ({"data": DATED[["c1", "c0", "c2"]]}, "in that order"),
        ({"data": DATED[:350]}, "40 of the test rows"),
    ],
)
def test_what_the_weights_do_not_fit_is_refused(source, settings, message):
    with pytest.raises(tsjax.UserError, match=message):
        tsjax.plan(init_from=source, **settings)


def test_what_is_no_source_is_refused(source, tmp_path, monkeypatch):
    ridge = sweep(tmp_path / "ridge", model="ridge")
    own = sweep(tmp_path / "own", **SOURCE, epochs=1, optimizer=optax.adagrad)
    monkeypatch.delitem(tsjax.train.optimisers.OWN, "adagrad")
    for init_from, message in [
        (source, "the same folder"),
        (ridge, "no trained network"),
        (own, "your own optimizer"),
        (tmp_path / "absent", "does not exist"),
        ([source, ridge], "not a list"),
    ]:
        with pytest.raises(tsjax.UserError, match=message):
            tsjax.plan(init_from=init_from, out=source.path)
