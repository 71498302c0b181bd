import jax
import numpy as np
import pytest

from tests.support.sweeps import LINEAR, TINY_TQNET, cycles
from tsjax.engine import plan, runtime
from tsjax.engine.planning import placing
from tsjax.engine.programs import Program, Programs
from tsjax.spec.grid import expand

ETT = {"data": np.random.default_rng(0).normal(size=(12_343, 7)), "recipe": "ETTh1", "period": 24}


def families(wide, lanes=None, **settings):
    grid = expand({"data": cycles(), **settings}, {})
    return plan.make_plan(grid.trials, grid.datasets, lanes, wide=wide).families


def planned(*arguments, **settings):
    return [(len(family.trials), family.lanes) for family in families(*arguments, **settings)]


def test_a_cpu_keeps_horizons_apart_and_an_accelerator_packs_them():
    grid = LINEAR | {"horizon": [4, 6, 9], "seed": [1, 2]}
    assert planned(False, **grid) == [(2, 1)] * 3
    assert planned(True, **grid) == [(6, 6)]
    assert planned(False, 4, **grid) == [(6, 4)]


@pytest.mark.parametrize(
    ("seeds", "runs"),
    [(3, [{96, 192, 336, 720}]), (60, [{96, 192, 336}, {720}]), (600, [{96}, {192}, {336}, {720}])],
)
def test_horizons_share_a_program_only_where_padding_costs_less_than_compiling(seeds, runs):
    found = families(True, 64, **ETT, model="tqnet", horizon=[96, 192, 336, 720], seed=range(seeds))
    assert [{trial.horizon for trial in family.trials} for family in found] == runs


def test_a_pack_that_surely_fits_is_planned_without_a_compilation(monkeypatch):
    monkeypatch.setattr(runtime, "free_memory", lambda device: 80e9)
    monkeypatch.setattr(Program, "compiled", lambda *_: pytest.fail("compiled"))
    assert planned(True, **ETT, model="tqnet", seed=range(100)) == [(100, 64)]


def test_memory_limits_a_wide_pack_by_the_compilers_account(monkeypatch):
    grid = TINY_TQNET | {"seed": range(9)}
    (family,) = families(False, **grid)
    needed = family.lane_bytes(Programs(family.task(), 1, jax.devices()))
    monkeypatch.setattr(runtime, "free_memory", lambda device: 5.5 * needed / placing._MEMORY_SHARE)
    assert planned(True, **grid) == [(9, 5)]


def test_a_call_of_heavy_steps_is_short():
    def steps(**settings):
        (family,) = families(False, **ETT, **settings)
        return family.steps, family.steps_a_call(Programs(family.task(), 1, jax.devices()))

    assert steps(model="dlinear", horizon=96) == (66, 64)
    assert steps(model="tqnet", horizon=96) == (33, 5)


def test_only_shapes_separate_programs():
    values = {
        "loss": "sql",
        "loss.alpha": [0.1, 0.2],
        "model.dropout": [0.1, 0.2],
        "train.decay": [0.5, 1],
    }
    assert planned(False, 99, **TINY_TQNET | values) == [(8, 8)]
    shapes = {"model.width": [8, 16], "lookback": [8, 9]}
    assert planned(False, 99, **TINY_TQNET | shapes) == [(1, 1)] * 4
    assert planned(False, 99, **LINEAR | {"loss": "frequency", "horizon": [4, 6]}) == [(1, 1)] * 2
