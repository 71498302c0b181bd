"""The peer's whole job: a list of trials trained in PyTorch under tsjax's protocol.

python -m benchmarks.torch_sweep FOLDER PROCESSES

FOLDER holds `values.npy` (already standardised) and `trials.json`. It imports nothing of tsjax.
"""

import copy
import json
import math
import multiprocessing
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from benchmarks import torch_models

DEVICE = "cuda" if torch.cuda.is_available() else "cpu"


class Trainer:
    """The series is one tensor on the device, and a batch is one gather from it."""

    def __init__(self, s: Mapping[str, Any], values: np.ndarray, compiled: bool = False) -> None:
        self.s = s
        self.model = torch_models.MODELS[s["model"]](values.shape[1], s).to(DEVICE)
        betas = (s["train.beta1"], 0.999)
        self.optimiser = torch.optim.AdamW(
            self.model.parameters(),
            s["lr"],
            betas,
            weight_decay=s["train.weight_decay"],
            fused=True,
        )
        series = torch.tensor(values, device=DEVICE).T.contiguous()
        self.all = series.unfold(1, s["lookback"] + s["horizon"], 1).transpose(0, 1)
        self.loss = torch.compile(self._loss) if compiled else self._loss

    def windows(self, origins: Tensor) -> tuple[Tensor, ...]:
        return self.all[origins - self.s["lookback"]].split(
            [self.s["lookback"], self.s["horizon"]], -1
        )

    def _loss(self, x: Tensor, y: Tensor, origins: Tensor) -> Tensor:
        with torch.autocast(DEVICE, torch.bfloat16, enabled=self.s["precision"] == "bfloat16"):
            forecast = self.model(x, origins)
        return torch_models.loss(forecast.float(), y, self.s)

    def step(self, origins: Tensor) -> Tensor:
        self.optimiser.zero_grad()
        loss = self.loss(*self.windows(origins), origins)
        loss.backward()
        self.optimiser.step()
        return loss.detach()

    @torch.no_grad()
    def score(self, origins: Tensor) -> float:
        self.model.eval()
        total = torch.zeros((), device=DEVICE)
        for batch in origins.split(256):
            x, y = self.windows(batch)
            total += (self.model(x, batch) - y).square().mean() * len(batch)
        self.model.train()
        return total.item() / len(origins)


def fit(
    trial: Mapping[str, Any],
    values: np.ndarray,
    report: Callable[[int, float], None] = lambda epoch, best: None,
) -> tuple[Trainer, int, float]:
    """The trainer with its best weights, its epochs, and its validation MSE."""
    s = trial["settings"]
    torch.manual_seed(s["seed"])
    trainer, size = Trainer(s, values), s["train.batch_size"]
    train, val, _ = (torch.arange(*bounds, device=DEVICE) for bounds in trial["origins"])
    best, best_epoch, weights = math.inf, 0, trainer.model.state_dict()
    for epoch, rate in enumerate(trial["rates"], 1):
        trainer.optimiser.param_groups[0]["lr"] = rate
        for batch in train[torch.randperm(len(train))][: len(train) // size * size].split(size):
            trainer.step(batch)
        if (score := trainer.score(val)) < best:
            best, best_epoch, weights = score, epoch, copy.deepcopy(trainer.model.state_dict())
        report(epoch, best)
        if epoch - best_epoch >= s["train.patience"]:
            break
    trainer.model.load_state_dict(weights)
    return trainer, epoch, best


def train(trial: Mapping[str, Any], values: np.ndarray, out: Path) -> None:
    trainer, epochs, val_mse = fit(trial, values)
    torch.save(trainer.model.state_dict(), out.with_suffix(".pt"))
    test = torch.arange(*trial["origins"][2], device=DEVICE)
    scores = {"val_mse": val_mse, "test_mse": trainer.score(test)}
    out.write_text(json.dumps({"epochs": epochs, **scores}))


def main(folder: str, processes: str) -> None:
    """One process uses all the cores. Several are forked, take one each, and share the trials."""
    values = np.load(Path(folder, "values.npy"))
    trials = json.loads(Path(folder, "trials.json").read_text())
    trials.sort(key=lambda trial: -trial["settings"]["horizon"])
    jobs = [(trial, values, Path(folder, f"result-{n}.json")) for n, trial in enumerate(trials)]
    if processes == "1":
        for job in jobs:
            train(*job)
        return
    with multiprocessing.get_context("fork").Pool(
        int(processes), torch.set_num_threads, (1,)
    ) as pool:
        pool.starmap(train, jobs, chunksize=1)


if __name__ == "__main__":
    main(*sys.argv[1:])
