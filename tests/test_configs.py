from pathlib import Path

import pytest

import tsjax
from tests.support.sweeps import cycles, sweep
from tsjax.models import MODELS
from tsjax.spec.config import read_config

ROOT = Path(__file__).parents[1] / "configs"
CONFIGS = {str(path.relative_to(ROOT)): path for path in sorted(ROOT.rglob("*.py"))}
PER_LANE = ("lr", "period", "model.dropout")
SMALL = {"width": 8, "hidden": 8, "layers": 1, "heads": 2}


@pytest.mark.parametrize("name", CONFIGS)
def test_a_config_is_a_grid_on_its_own_data(name, shared, monkeypatch):
    monkeypatch.setenv("TSJAX_DATA_DIR", str(shared("data/ETTh1.csv").parent))
    trials = [
        trial for family in tsjax.plan(config=CONFIGS[name]).families for trial in family.trials
    ]
    assert len(trials) > 1
    variants = read_config(CONFIGS[name]).get("variants", [None])
    assert {trial.labels.get("variant") for trial in trials} == set(variants)


@pytest.mark.parametrize("name", CONFIGS)
def test_a_config_runs_at_a_tiny_size(name, tmp_path):
    config = read_config(CONFIGS[name])
    # One value of each axis that costs a compilation. The test above has resolved the others.
    config = {
        key: values[-2 if key in PER_LANE else -1 :] if isinstance(values, list) else [values]
        for key, values in config.items()
    }
    if "variants" in config:
        config["variants"] = dict([config["variants"][0].popitem()])
    known = MODELS[config.get("model", ["tqnet"])[0]].defaults()
    small = {f"model.{key}": value for key, value in SMALL.items() if key in known}
    run = sweep(
        tmp_path,
        cycles(),
        config=config,
        lookback=24,
        horizon=6,
        seed=1,
        epochs=1,
        set=small,
    )
    assert set(run.results["status"]) == {"done"}
    assert run.results["val_mse"].nunique() == len(run.results)
