"""A real Slurm of two nodes. Run as root: TSJAX_TEST_SLURM=1 pytest -s <this file>"""

import json
import os
import shlex
import signal
import subprocess
import time
from pathlib import Path

import pytest

from tests.support.durability import arguments, assert_same_results, exit_code, sweep, until
from tsjax.store.folder import RunFolder

pytestmark = pytest.mark.skipif(
    not os.environ.get("TSJAX_TEST_SLURM"), reason="starts a Slurm cluster; set TSJAX_TEST_SLURM=1"
)

SCRIPT = Path(__file__).parents[2] / "launch" / "local-slurm.sh"


def run(*command):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


@pytest.fixture
def _cluster(monkeypatch):
    monkeypatch.setenv(*shlex.split(run(SCRIPT, "start"))[1].split("=", 1))
    yield
    run(SCRIPT, "stop")


def field(job, name):
    time.sleep(0.2)  # This is polled.
    words = run("scontrol", "show", "job", job.id).split()
    return dict(word.split("=", 1) for word in words if "=" in word)[name]


@pytest.mark.usefixtures("_cluster")
def test_killed_preempted_and_warned_jobs_end_with_the_local_results(data, own_config, tmp_path):
    grid = {"model": None, "epochs": 120, "seed": [1, 2, 3]}
    local = sweep(data, tmp_path / "local", config=own_config, patience=999, **grid)
    out = tmp_path / "run"
    flags = [own_config, "--set=patience=999", "--report", "--slurm", "--partition=main"]
    command = arguments(data, out, *flags, checkpoint_seconds=0, **grid)
    assert exit_code(command) == 0
    folder = RunFolder(out)
    jobs = killed, warned, preempted = folder.jobs()

    def workers():
        return [json.loads(path.read_text()) for path in out.glob("workers/[!.]*.json")]

    def await_training(job, epochs=20):
        files = folder.trial(job.trials[0])
        until(lambda: (saved := files.saved_progress()) and len(saved.curve) > epochs)
        until(lambda: any(job.trials[0] in worker["trials"] for worker in workers()))
        print(f"{job.id} is training on {field(job, 'NodeList')}")

    await_training(killed)
    await_training(warned)
    assert {field(job, "NodeList") for job in (killed, warned)} == {"node1", "node2"}
    assert exit_code(["status", out]) == 0
    assert exit_code(command) == 0
    assert folder.jobs() == jobs

    run("scancel", "--signal=USR2", warned.id)  # What Slurm sends before the time limit.
    # scancel would send SIGTERM first.
    os.kill(next(w["pid"] for w in workers() if killed.trials[0] in w["trials"]), signal.SIGKILL)
    until(lambda: field(killed, "JobState") == "FAILED")
    run("scontrol", "requeue", killed.id)
    await_training(preempted)
    node = field(preempted, "NodeList")
    run("sbatch", "-p", "urgent", "-w", node, "-o", os.devnull, "--wait", "--wrap", "true")
    for job in jobs:
        until(lambda job=job: field(job, "JobState") == "PENDING")
        assert not folder.trial(job.trials[0]).has_result()
    assert exit_code(["status", out]) == 0
    for job in jobs:
        # Slurm would hold a requeued job back for two minutes.
        run("scontrol", "update", f"JobId={job.id}", "StartTime=now")

    await_training(warned, len(folder.trial(warned.trials[0]).saved_progress().curve) + 2)
    run("scancel", warned.id)
    until(lambda: field(warned, "JobState") == "CANCELLED")
    assert exit_code([*command, "--wait"]) == 0
    assert [job.trials for job in folder.jobs() if job not in jobs] == [warned.trials]
    ends = (killed, "COMPLETED", 0), (warned, "CANCELLED", 2), (preempted, "COMPLETED", 1)
    for job, state, saves in ends:
        log = (tmp_path / "run.slurm" / f"{job.id}_0_log.out").read_text()
        print(log)
        assert (field(job, "JobState"), field(job, "Restarts")) == (state, "1")
        assert log.count("running trials are saved") == saves
    assert_same_results(out, local.path)
    assert (out / "report.html").exists()
