"""Optuna drives the PyTorch peer: its default sampler, and its pruner for successive halving.

python -m benchmarks.tuning.peer FOLDER PROCESSES

FOLDER holds `values.npy` and `search.json`. It imports nothing of tsjax.
"""

import json
import multiprocessing
import sys
from pathlib import Path
from typing import Any

import numpy as np
import optuna
import torch
from optuna.storages.journal import JournalFileBackend, JournalStorage

from benchmarks.torch_sweep import fit, train


def with_settings(trial: dict[str, Any], settings: dict[str, Any]) -> dict[str, Any]:
    scale = settings.get("lr", trial["settings"]["lr"]) / trial["settings"]["lr"]
    rates = [rate * scale for rate in trial["rates"]]
    return trial | {"settings": trial["settings"] | settings, "rates": rates}


def study_in(folder: Path, search: dict[str, Any], seed: int = 0) -> optuna.Study:
    return optuna.create_study(
        study_name="peer",
        storage=JournalStorage(JournalFileBackend(str(folder / "journal.log"))),
        sampler=optuna.samplers.TPESampler(seed=seed),
        pruner=optuna.pruners.SuccessiveHalvingPruner(search["first_rung"], reduction_factor=3),
        load_if_exists=True,
    )


def work(folder: Path, search: dict[str, Any], values: np.ndarray, number: int) -> None:
    """One process's part, which lasts until the processes have begun the budget between them."""
    study = study_in(folder, search, seed=number)

    def objective(asked: optuna.Trial) -> float:
        drawn = {
            name: asked.suggest_float(name, low, high, log=is_log)
            for name, (low, high, is_log) in search["space"].items()
        }

        def report(epoch: int, best: float) -> None:
            asked.report(best, epoch)
            if asked.should_prune():
                raise optuna.TrialPruned

        return fit(with_settings(search["recipe"], drawn), values, report)[2]

    while len(study.trials) < search["budget"]:
        study.optimize(objective, n_trials=1)


def main(given: str, processes: str) -> None:
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    folder, count = Path(given), int(processes)
    values, search = (
        np.load(folder / "values.npy"),
        json.loads((folder / "search.json").read_text()),
    )
    study = study_in(folder, search)
    with multiprocessing.get_context("fork").Pool(count, torch.set_num_threads, (1,)) as pool:
        pool.starmap(work, [(folder, search, values, number) for number in range(count)])
        winners = (study.best_params | {"seed": seed} for seed in search["seeds"])
        jobs = [
            (with_settings(search["recipe"], chosen), values, folder / f"result-{number}.json")
            for number, chosen in enumerate(winners)
        ]
        pool.starmap(train, jobs, chunksize=1)
    epochs = sum(trial.last_step or 0 for trial in study.trials)
    found = {"candidates": len(study.trials), "epochs": epochs, "val_mse": study.best_value}
    (folder / "found.json").write_text(json.dumps(found))


if __name__ == "__main__":
    main(*sys.argv[1:])
