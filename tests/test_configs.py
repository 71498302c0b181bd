import itertools
import math
from pathlib import Path

import numpy as np
import pytest

import tsjax
from benchmarks.gpu.studies import STUDIES
from tests.support.sweeps import cycles
from tsjax.models import MODELS
from tsjax.spec.config import read_config

ROOT = Path(__file__).parents[1] / "configs"
CONFIGS = {str(path.relative_to(ROOT)): path for path in sorted(ROOT.rglob("*.py"))}
SMALL = {"width": 8, "hidden": 8, "layers": 1, "heads": 2}


@pytest.mark.parametrize("name", CONFIGS)
def test_a_config_is_a_grid_on_its_own_data(name, shared, monkeypatch):
    monkeypatch.setenv("TSJAX_DATA_DIR", str(shared("data/ETTh1.csv").parent))
    trials = [
        trial for family in tsjax.plan(config=CONFIGS[name]).families for trial in family.trials
    ]
    assert len(trials) > 1
    config = read_config(CONFIGS[name])
    assert {trial.variant for trial in trials} == set(config.get("variants", [None]))
    assert len({trial.fingerprint for trial in trials}) == np.size(config["data"])


def test_the_papers_studies_need_few_programs_in_wide_packs(shared, monkeypatch):
    monkeypatch.setenv("TSJAX_DATA_DIR", str(shared("data/ETTh1.csv").parent))
    plans = [tsjax.plan(config=ROOT / f"{study}.py", pack=64) for study in STUDIES]
    assert len(plans) == 24
    assert sum(plan.programs for plan in plans) <= 60


def tiny(config):
    """The config at a size that trains at once, with every variant and value of a setting."""
    variants = config.get("variants", {}).values()
    varied = {key for key, value in config.items() if isinstance(value, list)}
    varied |= {key for variant in variants for key in variant}
    models = [MODELS[name] for name in np.atleast_1d(config.get("model", "tqnet"))]
    small = {f"model.{k}": v for k, v in SMALL.items() if any(k in m.defaults() for m in models)}
    # A decay that starts after `hold` epochs needs one more to show.
    epochs = int(np.min(config.get("train.hold", 1))) + 1
    small |= {"lookback": 24, "horizon": 6, "train.epochs": epochs}
    config = config | {key: value for key, value in small.items() if key not in varied}

    longest = max(np.max(own.get("lookback", 0)) for own in (config, *variants))
    rows = 400 + int(longest) if "lookback" in varied else 400
    # The largest count of covariates stands for all of them, and must exceed the one before it.
    channels = sorted(config["covariates"])[-2] + 2 if "covariates" in varied else 3
    if config.get("period") == "scan":
        config["period"] = [1, 7, 8, 9]  # tests/spec/test_scouting.py has the scan itself.
    config["data"] = cycles(rows, channels)
    config["horizon"] = [6, 9][: np.size(config["horizon"])]
    config["seed"] = 1 if varied - {"seed", "data"} else [1, 2]
    return config


def alike(config, out):
    """The pairs of trials that neither validate nor forecast differently, beyond rounding."""
    asked = [trial for family in tsjax.plan(config=config).families for trial in family.trials]
    axes = [len(value) for value in config.values() if isinstance(value, list)]
    assert len(asked) == math.prod(axes) * len(config.get("variants", [None])), "some coincide"
    # With a `pack`, horizons and variants share their programs.
    run = tsjax.sweep(config=config, out=out, pack=1, progress=False, report=False)
    assert {run.records[trial.id].status for trial in asked} == {"done"}

    def outcome(trial):
        squared, _, count = run.errors(trial).by_window
        return np.r_[run.curve(trial)["val_mse"], squared / count]

    return [
        (one.settings.items() ^ other.settings.items())
        for (one, a), (other, b) in itertools.combinations(((t, outcome(t)) for t in asked), 2)
        if a.shape == b.shape and np.allclose(a, b, rtol=1e-4)
    ]


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    """One folder for all the configs, so that a trial that several share is trained once."""
    return tmp_path_factory.mktemp("configs")


@pytest.mark.parametrize("name", CONFIGS)
def test_every_variant_and_value_of_a_config_changes_the_outcome(name, out):
    assert alike(tiny(read_config(CONFIGS[name])), out) == []


def test_a_variant_without_effect_is_found(out):
    unused = {"model.head_layers": 1, "model.head_width": 3}
    config = tiny({"model": "timesql", "variants": {"plain": {}, "unused": unused}})
    assert alike(config, out) == [{("model.head_width", 3), ("model.head_width", 256)}]
