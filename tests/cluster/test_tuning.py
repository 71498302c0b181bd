"""`tsjax tune` as a job array, through submitit's local executor."""

import pytest

import tsjax
from tests.support.own_files import FLAGS
from tests.support.tuning import assert_same_search

pytest.importorskip("submitit")

SPACE = ["--space", "lr=log_uniform(1e-3,1e-1)", "--space", "loss=mse,mine.py:cubed"]
COMMAND = ["tune", *FLAGS, "--model", "mine.py:Mine,dlinear", "--budget", 3, "--seed", "1,2"]


def test_jobs_search_and_train_the_winners_as_one_process_does(project, tsjax_says, monkeypatch):
    command = [*COMMAND, *SPACE, "--report"]
    jobs = ["--slurm", "--executor", "local", "--out", "jobs"]
    assert "2 jobs" in tsjax_says(*command, *jobs, "--dry-run")[1]
    code, said = tsjax_says(*command, *jobs, "--wait")
    assert code == 0
    assert "Submitted 6 trials in 2 jobs" in said
    assert tsjax_says(*COMMAND, *SPACE, "--out", "local")[0] == 0
    by_jobs, local = tsjax.load("jobs"), tsjax.load("local")
    assert "cubed" in set(local.search["loss"])
    by_jobs.trials = {name: by_jobs.trials[name] for name in local.trials}  # Jobs end in any order.
    by_jobs.records = {name: by_jobs.records[name] for name in local.trials}
    assert_same_search(by_jobs, local)
    assert "The search" in (project / "jobs/report.html").read_text()
    assert "nothing was submitted" in tsjax_says(*COMMAND, *SPACE, *jobs)[1]

    monkeypatch.setattr("tsjax.cluster.squeue.alive", list)
    assert "Already submitted" in tsjax_says(*command, *jobs)[1]
    code, said = tsjax_says(*command, *jobs, "--budget", 4)
    assert code == 2
    assert "still at work on another search" in said
