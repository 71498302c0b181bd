"""Run studies, or finish them, and keep what the page needs of each in this folder.

python -m results.collect [--runs DIR] NAME ...
"""

import argparse
import json
import shlex
import shutil
import subprocess
from pathlib import Path
from typing import Any

import jax
import numpy as np

import tsjax
from benchmarks.common import TSJAX, machine
from results.studies import STUDIES, Claim
from tsjax.engine.trial import Trial
from tsjax.report import compare, corrected
from tsjax.train.evaluation import Errors, error_sums
from tsjax.train.task import future, history

VERDICTS = {"better": "holds", "within noise": "within noise", "worse": "reversed"}


def judged(run: tsjax.Run, claims: tuple[Claim, ...]) -> list[dict[str, Any]]:
    def side(claim: Claim, value: object) -> list[Trial]:
        return [trial for trial in run.finished("done") if trial[claim.setting] == value]

    def mse(trials: list[Trial]) -> float:
        return float(np.mean([run.records[trial.id].test_mse for trial in trials]))

    sides = [(side(claim, claim.better), side(claim, claim.worse)) for claim in claims]
    comparisons = corrected([compare(run, *pair) for pair in sides])
    return [
        {"claim": claim.text, "with": mse(a), "without": mse(b), "verdict": VERDICTS[c.verdict]}
        for claim, (a, b), c in zip(claims, sides, comparisons, strict=True)
    ]


def ensemble_mse(run: tsjax.Run, trials: list[Trial]) -> float:
    """The test MSE of the seeds' mean forecast."""
    members = [run.predictor(trial) for trial in trials]
    task, rows, lane = members[0].task, members[0].rows, trials[0].lane()

    @jax.jit
    def sums(batch: Any) -> Any:
        x = history(task, rows, batch.origins)
        forecast = sum(member(x, batch.origins) for member in members) / len(members)
        return error_sums(forecast, *future(task, lane, rows, batch.origins), batch)

    windows = len(trials[0].origins(members[0].dataset, "test"))
    parts = [sums(batch) for batch in members[0].batches("test")]
    return Errors.gather(parts, windows, trials[0]["horizon"]).means()[0]


def collect(name: str, runs: Path) -> None:
    study, here = STUDIES[name], Path(__file__).parent
    arguments = [*shlex.split(study.arguments), "--no-report", "--out", str(runs / name)]
    subprocess.run([*TSJAX, "sweep", *arguments], check=True)
    run = tsjax.load(runs / name)
    facts: dict[str, Any] = {"machine": machine(), "claims": judged(run, study.claims)}
    if study.section == "best":
        facts["ensembles"] = {t[0]["horizon"]: ensemble_mse(run, t) for t in run.problems()}
    shutil.copyfile(run.path / "results.csv", here / f"{name}.csv")
    (here / f"{name}.json").write_text(json.dumps(facts, indent=1) + "\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="+", choices=STUDIES, metavar="NAME")
    parser.add_argument("--runs", type=Path, default=Path("runs"))
    options = parser.parse_args()
    for name in options.names:
        collect(name, options.runs)
