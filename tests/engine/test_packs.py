import dataclasses
import weakref

import jax
import numpy as np
import pytest
from jax.extend.core import jaxprs_in_params

from tests.support.sweeps import (
    LINEAR,
    TINY_TQNET,
    assert_same_trial,
    cycles,
    sweep,
    watched,
    weights,
)
from tsjax.engine import driver, pack, plan
from tsjax.engine.programs import Programs
from tsjax.models import BUILT_IN
from tsjax.spec.grid import expand


def test_stopped_lanes_are_refilled_without_a_compilation(tmp_path, monkeypatch):
    built = []
    # With two packs, the clock would decide which of them gets the last trials.
    monkeypatch.setattr("tsjax.engine.runtime.cores", lambda: 1)
    monkeypatch.setattr(
        "tsjax.engine.queues.Programs", lambda *a: built.append(a[1]) or Programs(*a)
    )
    lengths = {"train.epochs": [30, 21, 14, 9, 5, 3], "train.patience": 30, "seed": range(6)}
    run, seen = watched(tmp_path, LINEAR | lengths, pack=4)
    assert set(run.results["epochs"]) == set(lengths["train.epochs"])
    assert seen.useful / seen.computed >= 0.9
    assert len(built) <= 3


def test_a_sparse_pack_narrows_and_keeps_its_results(tmp_path, monkeypatch):
    # The calls divide an epoch of these batches, so that only empty lanes can waste a step.
    settings = LINEAR | {"train.epochs": [2, 3, 12], "train.patience": 30, "train.batch_size": 9}
    settings["train.average"] = 0.0  # Or the longest trial would get a program of its own.
    wide, wasteful = watched(tmp_path / "wide", settings, pack=3)
    monkeypatch.setattr(driver, "_IDLE_SECONDS", -1e9)
    narrow, thrifty = watched(tmp_path / "narrow", settings, pack=3)
    assert thrifty.useful == thrifty.computed == wasteful.useful < wasteful.computed
    for trial in wide.trials:
        assert_same_trial(wide, narrow, trial)


def test_a_pack_that_runs_out_of_memory_is_halved(tmp_path, monkeypatch):
    settings = LINEAR | {"seed": range(4), "train.epochs": 2}
    roomy, _ = watched(tmp_path / "roomy", settings, pack=4)
    train = pack.Pack.train

    def cramped(self, epochs):
        if len(epochs) > 1:
            raise jax.errors.JaxRuntimeError(
                "RESOURCE_EXHAUSTED: Out of memory allocating 9 bytes."
            )
        train(self, epochs)

    monkeypatch.setattr(pack.Pack, "train", cramped)
    tight, seen = watched(tmp_path / "tight", settings, pack=4)
    assert seen.warnings == [f"Out of memory; going on with packs of {n}." for n in (2, 1)]
    for trial in roomy.trials:
        assert_same_trial(roomy, tight, trial)


def test_a_lone_trial_that_does_not_fit_fails_with_the_reason(tmp_path, monkeypatch):
    def cramped(self, epochs):
        raise MemoryError("no room")

    monkeypatch.setattr(pack.Pack, "train", cramped)
    assert sweep(tmp_path, **LINEAR).results["reason"].item() == "MemoryError: no room"


def test_a_diverged_lane_harms_no_other(tmp_path):
    alone = sweep(tmp_path / "alone", **LINEAR, lr=1e-2, epochs=3)
    both = sweep(tmp_path / "both", **LINEAR, lr=[1e30, 1e-2], epochs=3, pack=2)
    assert list(both.results["status"]) == ["diverged", "done"]
    assert_same_trial(alone, both, *alone.trials)


def test_weight_averaging_validates_and_keeps_the_average(tmp_path):
    run = sweep(tmp_path, **LINEAR, lr=0.1, epochs=1, set={"train.average": [0, 1e-9, 0.9]})
    plain, instant, averaged = run.trials
    assert run.curve(plain)["train_loss"].item() == pytest.approx(
        run.curve(averaged)["train_loss"].item()
    )
    np.testing.assert_allclose(weights(run, plain)[1], weights(run, instant)[1], atol=1e-5)
    assert run.records[averaged].val_mse < 0.8 * run.records[plain].val_mse
    assert run.predictor(averaged).errors("val").means()[0] == pytest.approx(
        run.records[averaged].val_mse, 1e-4
    )


def test_missing_targets_are_not_learnt_from(tmp_path):
    frame = cycles()
    frame.iloc[:280] = frame.iloc[:280].mask(np.arange(280)[:, None] % 56 >= [16, 16, 16])
    gappy = sweep(
        tmp_path,
        frame,
        model="cyclenet",
        lookback=1,
        horizon=8,
        period=8,
        lr=2e-2,
        epochs=10,
        set={"model.instance_norm": False, "model.head": "linear"},
    )
    # Most training rows are a flat fill. Counted as targets, they would teach a flat forecast.
    assert gappy.results["test_mse"].item() < 0.1


def test_bfloat16_stays_close_to_float32(tmp_path):
    run = sweep(tmp_path, **TINY_TQNET, epochs=3, precision=["float32", "bfloat16"])
    full, half = run.results["val_mse"]
    assert half != full
    assert half == pytest.approx(full, rel=0.02)


def primitives(jaxpr):
    for equation in jaxpr.eqns:
        yield equation.primitive.name
        for inner in jaxprs_in_params(equation.params):
            yield from primitives(inner)


@pytest.mark.parametrize("model", [name for name, model in BUILT_IN.items() if model(1).phases()])
def test_wide_training_programs_lower_for_cuda_and_tpu_with_loops_of_known_length(model):
    grid = expand({"data": cycles(), "model": model, "horizon": [6, 9], "lookback": 24}, {})
    (family,) = plan.make_plan(grid.trials, grid.datasets, pack=2).families
    apart = dataclasses.replace(family, joins_phases=False)
    for task in dict.fromkeys([family.task(), *map(apart.task, range(apart.programs))]):
        programs = Programs(task, 2, jax.devices()[:1])
        state, *lanes, rows = family.train_arguments(programs)
        export = jax.export.export(programs.train.jitted, platforms=("cuda", "tpu"))
        assert "dot_general" in export(state, tuple(lanes), rows).mlir_module()
        used = set(primitives(programs.train.jitted.trace(state, tuple(lanes), rows).jaxpr))
        assert "scan" in used
        assert "while" not in used


def test_packs_beyond_what_memory_holds_wait_their_turn(tmp_path, monkeypatch):
    monkeypatch.setattr("tsjax.engine.runtime.cores", lambda: 3)
    monkeypatch.setattr(driver, "lanes_that_fit", lambda needed, device: 1)
    alive, counts, build = weakref.WeakSet(), [], driver.Driver._build

    def counting(self, *arguments):
        alive.add(self)
        counts.append(sum(bool(one.arrivals.held) for one in alive))
        build(self, *arguments)

    monkeypatch.setattr(driver.Driver, "_build", counting)
    assert len(sweep(tmp_path, **LINEAR, seed=range(4), epochs=2).finished("done")) == 4
    assert counts == [1] * 4


def test_steps_beyond_an_epochs_end_change_nothing(tmp_path, monkeypatch, request):
    settings = TINY_TQNET | {"train.epochs": 2, "train.average": 0.9, "train.batch_size": 30}
    whole, exact = watched(tmp_path / "whole", settings)
    request.getfixturevalue("accelerator")
    monkeypatch.setattr("tsjax.engine.family._MOST_STEPS_A_CALL", 6)
    cut, padded = watched(tmp_path / "cut", settings)
    assert exact.computed == exact.useful == padded.useful == 2 * 7 < padded.computed
    assert_same_trial(whole, cut, *whole.trials, tolerance=1e-5)
