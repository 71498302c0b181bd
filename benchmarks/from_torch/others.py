"""Checks and trains each forecasting module of the `basicts` package, which others wrote.

pip install --no-deps basicts==1.1.0 easy-torch==1.3.3 easydict setproctitle tqdm
python -m benchmarks.from_torch.others [NAME ...]

Each trains for one epoch on ETTh1, at a rate of 0.001 and with small hidden sizes. Its row goes
into benchmarks/results/from-torch/basicts.csv.
"""

import argparse
import dataclasses
import importlib
import inspect
import pkgutil
import re
import tempfile
import time
from typing import Any

import basicts.models
import pandas as pd
from torch import Tensor, nn

import tsjax
from benchmarks.from_torch.table import OTHERS

NAMES = sorted(found.name for found in pkgutil.iter_modules(basicts.models.__path__))
SMALL = {"hidden_size": 32, "intermediate_size": 64, "embed_size": 32}
NEEDED = {
    "FiLM": {"hidden_size": [32]},
    "Leddam": SMALL | {"period": 8},
    "SparseTSF": {"period_len": 24},
    "StemGNN": {},
}
"""Settings for which `SMALL` or the package's default does not do."""


class Theirs(nn.Module):
    """Gives a module of `basicts` its own kind of config, and its arguments by name."""

    def __init__(self, configs: argparse.Namespace) -> None:
        super().__init__()
        name, self.horizon = configs.of, configs.pred_len
        home = importlib.import_module(f"basicts.models.{name}")
        config = getattr(home, f"{name}Config")
        offered = NEEDED.get(name, SMALL) | {
            "input_len": configs.seq_len,
            "output_len": configs.pred_len,
            "label_len": configs.label_len,
            "num_features": configs.enc_in,
        }
        fields = {field.name for field in dataclasses.fields(config)}
        module = getattr(home, f"{name}ForForecasting", None) or getattr(home, name)
        self.theirs = module(config(**{key: offered[key] for key in fields & offered.keys()}))
        self.takes = tuple(inspect.signature(module.forward).parameters)

    def forward(self, x: Tensor, marks: Tensor, start: Tensor, later_marks: Tensor) -> Tensor:
        """The package's marks run from 0 up to 1. Its `targets` get zeros, so nothing leaks."""
        offered = {
            "inputs": x,
            "inputs_timestamps": 0.999 * (marks + 0.5),
            "targets": start[:, -self.horizon :],
            "targets_timestamps": 0.999 * (later_marks[:, -self.horizon :] + 0.5),
        }
        y = self.theirs(**{name: offered[name] for name in offered if name in self.takes})
        return y["prediction"] if isinstance(y, dict) else y


def outcome(name: str) -> dict[str, Any]:
    start, model = time.perf_counter(), tsjax.from_torch(Theirs, of=name)
    try:
        with tempfile.TemporaryDirectory() as out:
            quietly = {"out": out, "progress": False, "report": False}
            run = tsjax.sweep("ETTh1", model=model, horizon=96, lr=1e-3, epochs=1, **quietly)
            (row,) = run.results.itertuples()
        found = {"status": row.status, "val_mse": row.val_mse, "reason": row.reason}
    except tsjax.UserError as error:
        found = {"status": "refused", "reason": re.sub(r"\S*/(?=basicts/)", "", str(error))}
    return {"module": name, "seconds": round(time.perf_counter() - start)} | found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", default=NAMES)
    for name in parser.parse_args().names:
        print(row := outcome(name), flush=True)
        rows = [*(pd.read_csv(OTHERS).to_dict("records") if OTHERS.exists() else ()), row]
        table = pd.DataFrame(rows, columns=["module", "status", "val_mse", "seconds", "reason"])
        table = table.drop_duplicates("module", keep="last")
        table.sort_values("module", key=lambda names: names.str.lower()).to_csv(OTHERS, index=False)


if __name__ == "__main__":
    main()
