"""The grids whose released trial ids are in `tests/fixtures/trial-ids.json`. None is trained."""

import collections
import hashlib
import json
import shutil
from typing import Any, NamedTuple

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd

import tsjax
from tests.support.released import DATA, FIXTURES, INPUTS, table
from tsjax import layers

NETWORKS = [
    *("tqnet", "ctpnet", "tvdn", "timesql", "dlinear", "cyclenet", "itransformer", "patchtst"),
    *("client", "timexer"),
]
MODELS = [*NETWORKS, "ridge", "ets", "theta", "last_value", "seasonal_naive"]
RECIPES = [
    *("ETTh1", "ETTh2", "ETTm1", "ETTm2", "Weather", "Exchange", "ILI", "Electricity", "Traffic"),
    *("Solar", "PEMS03", "PEMS04", "PEMS07", "PEMS08"),
]
BENCHMARKS = ["ETTh1", "ETTm1", "Weather", "Exchange", "ILI"]


class Grid(NamedTuple):
    data: Any
    """A source, or a function that makes one."""
    sweeps: list[dict[str, Any]]
    edition: int | None = None
    """That of the recipes with which its folder began. If None, it has no folder."""


def hourly(rows, channels):
    """Daily and weekly cycles in whole numbers, which no platform rounds differently."""
    step, channel = np.arange(rows)[:, None], np.arange(channels)
    noise = np.random.RandomState(0).randint(0, 9, (rows, channels))
    values = 50 + 4 * abs((step + channel) % 24 - 12) + 20 * (step % 168 < 48) + noise
    frame = pd.DataFrame(values.astype(float), columns=[f"c{number}" for number in channel])
    return frame.assign(time=pd.date_range("2020-01-06", periods=rows, freq="h"))


def many_series():
    return pd.concat(hourly(3000 + 900 * n, 1).assign(meter=f"m{n}") for n in range(4))


class ReleasedModule(nn.Module):
    horizon: int
    width: int = 4

    @nn.compact
    def __call__(self, x):
        return nn.Dense(self.horizon)(nn.Dense(self.width)(x))


class ReleasedModel(tsjax.Model):
    def forecast(self, x, context):
        return layers.Dense(self.horizon)(layers.gelu(x))


def released_loss(forecast, target, *, power=1.5):
    return jnp.abs(forecast - target) ** power


def released_optimiser(rate):
    return optax.sgd(rate)


_BEST = {"recipe": "best"}
_USUAL = [{}, _BEST, {"recipe": "portfolio", "seed": [1, 2]}, {"model": MODELS}]
_WEEKLY = [sweep | {"horizon": [3, 7]} for sweep in _USUAL]
_KNOWN = [sweep | {"future": INPUTS} for sweep in _WEEKLY]
_TARGET = [sweep | {"horizon": 7, "target": "sales"} for sweep in _USUAL]
_BLENDS = {"model": ["tqnet", "dlinear", "ets"], "closed_form": ["none", "start", "blend"]}
_RIDGES = {"model": "ridge", "model.prior": ["mean", "season"], "model.per_channel": [False, True]}
_LOSSES = ["mse", "mae", "huber", "rq", "sql", "frequency"]

GRIDS = {
    "demo": Grid("demo", _USUAL),
    "named recipes": Grid("demo", [{"model": MODELS, "recipe": RECIPES}]),
    "losses": Grid(
        "demo",
        [
            {"model": ["tqnet", "timesql", "ridge"], "loss": _LOSSES},
            {"model": "dlinear", "loss": "huber", "loss.delta": [0.5, 1, 2]},
            _BEST | {"loss": _LOSSES},
        ],
    ),
    "training": Grid(
        "demo",
        [
            {"model": "dlinear", "optimizer": ["adamw", "sgd", "lion"], "train.beta1": [0.8, 0.9]},
            {"model": "dlinear", "train.schedule": ["epoch", "cosine", "one_cycle"]}
            | {"train.hold": [1, 3], "train.warmup": [0.5, 1]},
            {"model": "cyclenet", "train.clip": [0, 1], "train.steps": [0, 9], "lr": [1e-3, 1]},
            {"model": "cyclenet", "train.average": [0, 0.9], "train.monitor": ["mse", "mae"]},
            {"model": ["dlinear", "ridge"], "precision": ["float32", "bfloat16"], "seed": "1..3"},
            {"model": "dlinear", "batch_size": [8, 100_000], "epochs": [2, 20]},
        ],
    ),
    "periods": Grid(
        lambda: hourly(1500, 2),
        [
            {"model": MODELS, "period": ["none", "auto", "2W", "W-1", "24+168"]},
            {"period": "24+168"},
            _BEST | {"period": [12, "24+168"]},
        ],
    ),
    "priors and blends": Grid(
        lambda: hourly(1500, 2),
        [
            _RIDGES | {"period": [24, "24+168"], "target": [None, "c0"]},
            _RIDGES | {"model.penalty": ["auto", 0, 10], "model.cycle_penalty": ["auto", 1]},
            _BLENDS | {"period": [24, "24+168"]},
            {"model": ["ets", "theta"], "model.season": ["auto", "additive", "multiplicative"]},
        ],
    ),
    "targets and covariates": Grid(
        lambda: hourly(600, 4),
        [
            {"model": MODELS, "target": "c1", "covariates": [0, 2]},
            {"model": ["timexer", "ridge"], "target": -1, "covariates": ["c2", "c0"]},
        ],
    ),
    "splits": Grid(
        lambda: hourly(600, 2),
        [{"split": "0.5,0.3,0.2"}, {"split": "0.8,0.2,0"}, _BEST | {"split": "0.5,0.3,0.2"}],
    ),
    "chosen look-backs": Grid(
        lambda: table("shop", False), [{"model": ["dlinear", "ets"], "lookback": "auto"}]
    ),
    "long series": Grid(
        lambda: hourly(12_000, 3), [*_USUAL, _BEST | {"lookback": [192, 336, 720]}]
    ),
    "many channels": Grid(lambda: hourly(700, 101), _USUAL),
    "few rows": Grid(lambda: table("shop", False)[:30], [{"horizon": [1, 7, 14, 28]}]),
    "file": Grid(str(DATA / "meter.csv"), [*_WEEKLY, {"future": ["heat", "weekday"]}]),
    "array": Grid(lambda: hourly(600, 2).drop(columns="time").to_numpy(), _USUAL),
    "gaps": Grid(lambda: table("shop", False), [*_WEEKLY, *_TARGET]),
    "known inputs": Grid(lambda: table("shop"), [*_KNOWN, _BLENDS | {"future": INPUTS}]),
    "pooled": Grid(lambda: table("shops", False), [*_WEEKLY, _BLENDS, {"series": "joint"}]),
    "pooled with known inputs": Grid(lambda: table("shops"), _KNOWN),
    "pooled long series": Grid(many_series, [sweep | {"series": "pooled"} for sweep in _USUAL]),
    "stored weights": Grid(
        None, [{"init_from": FIXTURES / "format-2-blend/run", "lr": [1e-4, 1e-3], "seed": [1, 3]}]
    ),
    "own code": Grid(
        "demo",
        [
            {"model": [ReleasedModule, ReleasedModel, "dlinear"], "loss": ["mse", released_loss]}
            | {"optimizer": ["adamw", released_optimiser]}
        ],
    ),
}
GRIDS |= {
    name: Grid(name, [{"model": MODELS, "horizon": "paper"}, _BEST, {"recipe": "portfolio"}, {}])
    for name in BENCHMARKS
}
_OLD = [{}, _BEST, {"model": ["tvdn", "dlinear", "ridge"], "recipe": ["paper", "Weather"]}]
for edition in range(1, 5):
    GRIDS |= {
        f"edition {edition}, short series": Grid(lambda: table("shop", False), _OLD, edition),
        f"edition {edition}, long series": Grid(lambda: hourly(12_000, 3), _OLD, edition),
        f"edition {edition}, several series": Grid(many_series, _OLD, edition),
    }


def begun_with(edition, folder):
    """A stored run, with the labels by which a folder tells the edition of its recipes."""
    shutil.copytree(FIXTURES / "format-1/run", folder)
    for path in folder.glob("trials/*/trial.json"):
        stored = json.loads(path.read_text())
        stored["labels"] |= {"recipe": "best"} | ({"edition": str(edition)} if edition > 1 else {})
        path.write_text(json.dumps(stored))
    return folder


def digests(name, scratch, edition=None):
    """For each sweep of a grid and each model in it, the count of its ids and their digest.

    An `edition` puts a grid that has no folder into one that began with it.
    """
    data, sweeps, edition = GRIDS[name].data, GRIDS[name].sweeps, GRIDS[name].edition or edition
    data, out = data() if callable(data) else data, edition and begun_with(edition, scratch)
    found = []
    for settings in sweeps:
        ids = collections.defaultdict(list)
        for family in tsjax.plan(data, out=out, **settings).families:
            for trial in family.trials:
                ids[trial["model"]].append(trial.id)
        found.append({model: _digest(ids[model]) for model in sorted(ids)})
    return found


def _digest(ids):
    return f"{len(ids)}:{hashlib.sha256(' '.join(sorted(ids)).encode()).hexdigest()[:8]}"
