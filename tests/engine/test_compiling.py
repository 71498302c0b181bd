"""Compiling less, sooner and side by side."""

import os
import subprocess
import sys
import threading
from pathlib import Path

import pytest

import tsjax
from tests.support.sweeps import LINEAR, assert_same_trial, cycles, sweep
from tsjax.engine.programs import Program

BRIEF = LINEAR | {"epochs": 1, "batch_size": 8, "train.average": 0.0}


@pytest.fixture
def cache(monkeypatch):
    """What a compilation cache would hold: each program's text and options."""
    kept, compile_ = set(), Program._compile

    def noted(program, *arguments):
        kept.add((program.jitted.lower(*arguments).as_text(), *program.options))
        return compile_(program, *arguments)

    monkeypatch.setattr(Program, "_compile", noted)
    return kept


def test_another_seed_more_rows_and_a_resumed_sweep_need_no_new_program(
    tmp_path, monkeypatch, cache
):
    monkeypatch.setattr("tsjax.engine.runtime.is_accelerator", lambda device: True)
    grid = BRIEF | {"lr": [1e-3, 2e-3, 3e-3], "horizon": [4, 6], "seed": range(3)}
    sweep(tmp_path / "first", **grid)
    first = set(cache)
    assert len(first) >= 3
    sweep(tmp_path / "seed", **grid | {"seed": range(4)})
    sweep(tmp_path / "rows", cycles(425), **grid)
    assert len(sweep(tmp_path / "first", **grid | {"seed": range(4)}).finished("done")) == 24
    assert cache == first


def test_a_lone_lane_on_a_cpu_keeps_its_program_for_a_few_more_rows(tmp_path, cache):
    sweep(tmp_path / "first", **BRIEF)
    first = set(cache)
    sweep(tmp_path / "rows", cycles(425), **BRIEF)
    assert cache == first


def test_only_short_work_on_a_gpu_compiles_without_generated_products(tmp_path, cache, request):
    def options(name, **settings):
        cache.clear()
        sweep(tmp_path / name, **BRIEF | settings)
        return {option for _, *own in cache for option in own}

    assert options("cpu", pack=2) == set()
    request.getfixturevalue("accelerator")
    assert options("short") == {"xla_gpu_enable_triton_gemm"}
    stopped = {"epochs": 10**9, "patience": 10**9, "callbacks": lambda event: True}
    assert options("long", **stopped) == set()


def test_as_many_programs_compile_at_once_as_there_are_cores(tmp_path, monkeypatch, accelerator):
    monkeypatch.setattr("tsjax.engine.runtime.cores", lambda: 4)
    together, compile_ = threading.Barrier(4, timeout=120), Program._compile

    def waiting(program, *arguments):
        if program.name == "train_steps":
            together.wait()
        return compile_(program, *arguments)

    monkeypatch.setattr(Program, "_compile", waiting)
    assert len(sweep(tmp_path, **BRIEF | {"lookback": [8, 9, 10, 11]}).finished("done")) == 4


def test_different_programs_run_side_by_side_on_several_devices(tmp_path):
    grid = BRIEF | {"lookback": [8, 9, 10]}
    script = f"""
import threading, jax, tsjax
from tests.support.sweeps import cycles, sweep
from tsjax.engine.pack import Pack

def devices(**settings):
    families = tsjax.plan(cycles(), **{grid!r} | settings).families
    return sorted([device.id for device in family.devices] for family in families)

assert devices() == [[0], [1], [2]]
assert devices(seed=[1, 2], pack=64) == [[0], [1], [2]]
assert devices(seed=range(9), pack=6) == [[0, 1, 2]] * 3
assert devices(lookback=[2, 200], seed=[1, 2, 3], pack=64) == [[0, 1], [2]]
assert sum(devices(lookback=[8, 9], seed=[1, 2, 3], pack=64), []) == [0, 1, 2]
assert devices(lookback=[2, 200], seed=[1, 2, 3], pack=1) == [[0], [1]]
assert "on device 2" in str(tsjax.plan(cycles(), **{grid!r}))

together, used, train = threading.Barrier(3, timeout=120), {{}}, Pack.train
def waiting(pack, epochs):
    if pack not in used:
        (used[pack],) = pack.state.loss.devices()
        together.wait()
    train(pack, epochs)
Pack.train = waiting
sweep({str(tmp_path / "spread")!r}, **{grid!r})
assert set(used.values()) == set(jax.devices())

running, most = [], []
def counted(pack, epochs):
    running.append(own := pack.state.loss.devices())
    most.append(running.count(own))
    threading.Event().wait(0.2)
    train(pack, epochs)
    running.remove(own)
Pack.train = counted
sweep({str(tmp_path / "more")!r}, **{grid!r} | dict(seed=[1, 2], pack=1))
assert max(most) == 1
"""
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "3", "JAX_PLATFORMS": "cpu"}
    subprocess.run(
        [sys.executable, "-c", script], env=environment, cwd=Path(__file__).parents[2], check=True
    )
    spread, alone = tsjax.load(tmp_path / "spread"), sweep(tmp_path / "alone", **grid)
    for trial in alone.trials:
        assert_same_trial(alone, spread, trial)
