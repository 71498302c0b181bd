import jax
import numpy as np
import optax
import pytest

import tsjax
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
    assert planned(False, **TINY_TQNET, loss=["mse", "mae"]) == [(1, 1)] * 2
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
    assert planned(False, **TINY_TQNET | values) == [(8, 1)]
    shapes = {"model.blocks": [1, 2], "lookback": [8, 9]}
    assert planned(False, 1, **TINY_TQNET | shapes) == [(1, 1)] * 4
    assert planned(False, 1, **LINEAR | {"loss": "frequency", "horizon": [4, 6]}) == [(1, 1)] * 2
    assert planned(False, 1, **LINEAR | {"loss": ["frequency", "mse", "mae"]}) == [(1, 1), (2, 1)]


@pytest.mark.parametrize(
    "grid",
    [
        {"model": "tqnet", "model.width": [64, 512]},
        {"model": "ctpnet", "model.period_block": [False, True]},
        {"model": "tvdn", "model.schedule": "split"},
        {"model": "tqnet", "data": [ETT["data"], ETT["data"][:4000]]},
    ],
    ids=["width", "switch", "phases", "data"],
)
def test_wasted_arithmetic_splits_a_program_only_once_it_costs_more_than_compiling(grid):
    few, many = (families(True, 64, **ETT | grid, seed=range(seeds)) for seeds in (3, 3000))
    assert [sum(family.programs for family in found) for found in (few, many)] == [1, 2]


def test_an_optimiser_of_your_own_gets_neither_padding_nor_masks():
    axes = {"model.hidden": [8, 16], "model.linear_skip": [False, True]}
    own = {"model": "tvdn", "optimizer": lambda rate: optax.adafactor(rate), "pack": 8}
    assert tsjax.plan(cycles(), **LINEAR | own, set=axes).programs == 2 * 2 * 2


@pytest.mark.parametrize(("seeds", "lanes"), [(1, 4), (3, 4), (5, 8), (17, 24), (50, 64)])
def test_lanes_are_rounded_up_only_where_the_empty_ones_waste_little(seeds, lanes):
    grid = ETT | {"model": "tqnet", "seed": range(seeds)}
    assert planned(True, 64, **grid) == [(seeds, lanes)]
    grid |= {"train.epochs": 9999, "train.patience": 9999}
    assert planned(True, 64, **grid) == [(seeds, seeds)]


def test_the_rest_of_a_sweep_keeps_its_program_unless_a_narrower_one_saves_time():
    def rest(epochs):
        sizes = {
            "horizon": [96, 104],
            "seed": range(8),
            "train.epochs": epochs,
            "train.patience": epochs,
        }
        grid = expand(ETT | sizes | {"model": "tqnet"}, {})
        (family,) = plan.make_plan(
            grid.trials, grid.datasets, 64, True, None, grid.trials[1:]
        ).families
        return len(family.trials), family.lanes, family.horizon

    assert rest(10) == (1, 16, 104)
    assert rest(500) == (1, 1, 96)


@pytest.mark.parametrize(
    ("grid", "causes"),
    [
        ({"lookback": [8, 9], "seed": [1, 2], "model.width": [8, 16]}, "lookback"),
        ({"model.width": [8, 16], "lr": [0.1, 0.2], "pack": None}, "model.width"),
        ({"model": ["tqnet", "cyclenet"], "batch_size": [4, 8]}, "model, train.batch_size"),
        ({"variants": {"a": {}, "b": {"model.blocks": 2, "loss": "mae"}}}, "model.blocks"),
        ({"model": ["tqnet", "dlinear"], "model.blocks": [1, 2]}, "model, model.blocks"),
        ({"model": ["ridge", "tqnet"], "lookback": [8, 9], "seed": [1, 2]}, "lookback, model"),
        ({"target": [None, "c0"], "horizon": [4, 6]}, "target"),
        ({"loss": ["mse", "mae"], "seed": [1, 2]}, None),
    ],
)
def test_a_plan_names_the_settings_that_split_its_grid(grid, causes):
    printed = str(tsjax.plan(cycles(), config=TINY_TQNET | {"pack": 8} | grid))
    assert printed.partition("The grid is split by ")[2] == (f"{causes}." if causes else "")


def test_a_plans_first_line_counts_the_programs_of_phases():
    printed = (
        str(tsjax.plan(cycles(), model="tvdn", seed=[1, 2], pack=pack)) for pack in (None, 2)
    )
    assert [text.split(" on ")[0] for text in printed] == [
        "2 trials in 2 programs",
        "2 trials in 1 program",
    ]
