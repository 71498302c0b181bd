from pathlib import Path

import jax
import pytest

import tsjax
from tests.helpers import cycles, sweep
from tsjax.config import read_config
from tsjax.models import MODELS

ROOT = Path(__file__).parents[1] / "configs"
CONFIGS = {str(path.relative_to(ROOT)): path for path in sorted(ROOT.rglob("*.py"))}
# The same small sizes throughout, so that the configs share most of their compiled programs.
SMALL = {"width": 8, "hidden": 8, "layers": 1, "heads": 2}


@pytest.mark.parametrize("name", CONFIGS)
def test_a_config_is_a_grid_on_its_own_data(name, shared, monkeypatch):
    monkeypatch.setenv("TSJAX_DATA_DIR", str(shared("data/ETTh1.csv").parent))
    assert sum(len(family.trials) for family in tsjax.plan(config=CONFIGS[name]).families) > 1


@pytest.fixture
def quick_compilation():
    """Dozens of programs take a few steps each, so optimising them is the larger cost."""
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", False)


@pytest.mark.usefixtures("quick_compilation")
@pytest.mark.parametrize("name", CONFIGS)
def test_a_config_runs_at_a_tiny_size(name, tmp_path):
    config = read_config(CONFIGS[name])
    # The first and last value of each axis. The test above has checked all that lie between.
    config = {k: [v[0], v[-1]] if isinstance(v, list) else v for k, v in config.items()}
    if variants := list(config.get("variants", {}).items()):
        config["variants"] = dict([variants[0], variants[-1]])
    models = config.get("model", "tqnet")
    known = {
        key
        for model in ([models] if isinstance(models, str) else models)
        for key in MODELS[model].defaults()
    }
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
    assert len(run.results) >= len(config.get("variants", [None]))
    assert run.results["val_mse"].nunique() == len(run.results)
