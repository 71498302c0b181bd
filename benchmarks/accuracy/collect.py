"""Run studies, or finish them, and keep what the page needs of each in benchmarks/results.

python -m benchmarks.accuracy.collect [--runs DIR] [--horizon N] NAME ...
"""

import argparse
import dataclasses
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import tsjax
from benchmarks.accuracy.files import Outcome
from benchmarks.accuracy.studies import STUDIES, Claim
from benchmarks.common import machine
from tsjax.analysis.comparison import Answer
from tsjax.engine.interrupts import Interrupted
from tsjax.provenance import Call
from tsjax.report import compare, corrected
from tsjax.spec.grid import Grid
from tsjax.spec.trial import Trial, grouped
from tsjax.store.folder import Outcome as Ending
from tsjax.store.folder import RunFolder
from tsjax.store.record import Status
from tsjax.store.trial_folder import TrialFolder
from tsjax.sweeps import Sweep

VERDICTS = {"better": "holds", "worse": "reversed"}


def judged(run: tsjax.Run, trials: list[Trial], claims: tuple[Claim, ...]) -> list[dict[str, Any]]:
    def side(claim: Claim, value: object) -> list[Trial]:
        return [trial for trial in trials if trial[claim.setting] == value]

    def mse(seeds: list[Trial]) -> float:
        return float(np.mean([run.records[trial.id].test_mse for trial in seeds]))

    def words(answer: Answer) -> str:
        low, high = answer.interval
        return f"{VERDICTS.get(answer.verdict, answer.verdict)} ({low:+.4f} to {high:+.4f})"

    sides = [(side(claim, claim.better), side(claim, claim.worse)) for claim in claims]
    comparisons = corrected([compare(run, *pair) for pair in sides])
    return [
        {"claim": claim.text, "with": mse(a), "without": mse(b)}
        | {"over seeds": words(c.seeds), "over time": words(c.time)}
        for claim, (a, b), c in zip(claims, sides, comparisons, strict=True)
    ]


def ensemble_mse(run: tsjax.Run, trials: list[Trial]) -> float:
    """The test MSE of the seeds' mean forecast."""
    errors = ((part.forecast - part.target) ** 2 for part in run.predictions(trials).batches())
    squared, count = np.sum([(np.nansum(e, dtype=float), np.isfinite(e).sum()) for e in errors], 0)
    return float(squared / count)


def borrow(folder: RunFolder, grid: Grid) -> None:
    """Copy in the trials that a study beside this one has finished, since studies share some."""
    with folder.locked():
        folder.add(grid)
        for trial in grid.trials:
            found = next(folder.path.parent.glob(f"*/trials/{trial.id}/result.json"), None)
            if found and not folder.trial(trial.id).has_result():
                theirs = TrialFolder(found.parent)
                record = theirs.read_record()
                weights = theirs.read_arrays() if theirs.has_weights() else None
                errors = theirs.read_errors() if record.status is Status.DONE else None
                folder.finish([Ending(trial, record, weights, errors)])


def merged(old: Outcome | None, new: Outcome, order: list[str]) -> Outcome:
    """`new`, and what `old` holds of the study's other trials. Rows of other settings go."""
    kept = old is not None and old.table["trial"].isin(set(order) - set(new.table["trial"])).any()
    if old is None or not kept:
        old = new
    rows = pd.concat([old.table, new.table]).drop_duplicates("trial", keep="last")
    table = pd.DataFrame({"trial": order}).merge(rows)
    machines = list(dict.fromkeys(old.machines + new.machines))
    horizons = set(table["horizon"].astype(str))
    ensembles = {h: mse for h, mse in (old.ensembles | new.ensembles).items() if h in horizons}
    return Outcome(table, new.planned, machines, new.claims, ensembles)


def collect(name: str, runs: Path, horizon: int | None = None) -> None:
    study = STUDIES[name]
    sweep = Sweep.of(None, study.config, None, study.settings, runs / name)
    whole = sweep.grid.trials
    trials = [trial for trial in whole if horizon in (None, trial.horizon)]
    if not trials:
        raise tsjax.UserError(f"{name} has no horizon {horizon}.")
    sweep.grid = dataclasses.replace(sweep.grid, trials=trials)
    borrow(RunFolder(runs / name), sweep.grid)
    sweep.call = Call(study.settings, study.config, None, None, study.drop_last_score, report=False)
    run = sweep.run(progress=True)
    if not sweep.succeeded(run):
        raise tsjax.UserError(f"A trial of {name} diverged or failed: see {run.path}/results.csv.")

    by_horizon = grouped(trials, lambda trial: trial.group) if study.section == "best" else []
    ensembles = {str(s[0].horizon): ensemble_mse(run, s) for s in by_horizon if len(s) > 1}
    table = run.results[run.results["trial"].isin([trial.id for trial in trials])]
    new = Outcome(table, len(whole), [machine()], judged(run, trials, study.claims), ensembles)
    merged(Outcome.read(name), new, [trial.id for trial in whole]).write(name)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="+", choices=STUDIES, metavar="NAME")
    parser.add_argument("--runs", type=Path, default=Path("runs"))
    parser.add_argument("--horizon", type=int, help="run only this part, and keep the others' rows")
    options = parser.parse_args()
    try:
        for name in options.names:
            collect(name, options.runs, options.horizon)
    except (tsjax.UserError, Interrupted) as error:
        sys.exit(str(error))
