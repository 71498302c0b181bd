"""Job arrays through submitit's local executor, and what is sent to sbatch."""

import os
import signal
import subprocess
import sys

import optax
import psutil
import pytest

import tsjax
from tests.support.durability import (
    TINY,
    arguments,
    assert_same_results,
    contents,
    epochs_on_disk,
    exit_code,
    sweep,
    until,
)
from tsjax.cluster import submit as slurm
from tsjax.cluster.job import OwnCode
from tsjax.cluster.settings import Slurm
from tsjax.store.folder import RunFolder
from tsjax.store.status import is_alive
from tsjax.sweeps import Sweep

pytest.importorskip("submitit")


def test_a_preempted_array_with_a_users_code_equals_the_local_run(data, own_config, tmp_path):
    own = {"config": own_config, "model": None, "epochs": 25, "patience": 99}
    local = sweep(data, tmp_path / "local", **own)
    out = tmp_path / "run"

    def submit(**more):
        on = {"executor": "local", **more}
        return sweep(data, out, slurm=on, checkpoint_seconds=0, report=True, **own)

    folder = submit().folder
    jobs = folder.jobs()
    try:
        assert [len(job.trials) for job in jobs] == [1, 1]
        files = folder.trial(jobs[0].trials[0])
        until(lambda: (saved := files.saved_progress()) and saved.curve)
        (task,) = psutil.Process(int(jobs[0].id)).children()
        task.send_signal(signal.SIGUSR2)
        until(lambda: not is_alive(task.pid))
        assert not files.has_result()
        assert len(submit(wait=True).results) == 2
    finally:
        for job in filter(lambda job: is_alive(int(job.id)), jobs):
            os.kill(int(job.id), signal.SIGTERM)

    assert folder.jobs() == jobs
    logs = {path.name.partition("_")[0]: path for path in tmp_path.glob("run.slurm/*_log.out")}
    assert logs.keys() == {job.id for job in jobs}
    log = logs[jobs[0].id].read_text()
    assert log.index("running trials are saved") < log.index("Requeued job")
    assert_same_results(out, local.path)
    assert "<html" in (out / "report.html").read_text()
    assert not [*out.rglob("*.pkl"), *out.rglob("*.out")]


def test_callbacks_and_a_users_optimiser_run_on_the_nodes(data, tmp_path):
    def stop_the_first(event):
        if isinstance(event, tsjax.TrialFinished):
            (tmp_path / event.trial).write_text(event.status)
        return event.settings["seed"] == 1

    own = {"optimizer": lambda rate: optax.adagrad(rate), "seed": [1, 2], "epochs": 2}
    on = {"executor": "local", "wait": True}
    run = sweep(data, tmp_path / "run", **own, callbacks=[stop_the_first], slurm=on)
    assert [(tmp_path / trial).read_text() for trial in run.trials] == ["pruned", "done"]
    local = sweep(data, tmp_path / "local", **own)
    assert run.results["val_mse"][1] == pytest.approx(local.results["val_mse"][1], rel=1e-4)


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    """Stand-ins for Slurm's commands, alone on the PATH. They answer from files in the folder."""
    folder = tmp_path / "bin"
    folder.mkdir()
    scripts = {
        "sbatch": f'/bin/cat "$1" >> {folder}/scripts; export -p > {folder}/environment; '
        "echo Submitted batch job 7",
        "squeue": f"/bin/cat {folder}/queue",
        "srun": "",
    }
    for name, script in scripts.items():
        (folder / name).write_text(f"#!/bin/sh\n{script}\n")
        (folder / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(folder))
    return folder


def test_the_flags_reach_sbatch(data, tmp_path, cluster):
    flags = "--slurm --partition=gpu --gpus=2 --time=4:00:00 --cpus=8 --memory=16G --jobs=2"
    more = ["--sbatch=account=our lab", "--sbatch=exclusive"]
    assert exit_code(arguments(data, tmp_path / "run", *flags.split(), *more)) == 0
    lines = (cluster / "scripts").read_text().splitlines()
    sent = {line.removeprefix("#SBATCH --") for line in lines}
    assert sent >= {"partition=gpu", "gpus-per-node=2", "time=240", "cpus-per-task=8", "mem=16G"}
    assert sent >= {"array=0-1%2", "account='our lab'", "exclusive", "requeue", "signal=USR2@90"}
    assert "ntasks=1" in sent


@pytest.mark.parametrize(
    ("flags", "variable", "resources"),
    [
        ("", None, {"cpus-per-task=1"}),
        ("--gpus=2", None, {"cpus-per-task=8", "mem=32G"}),
        ("--sbatch=gres=gpu:1 --memory=cluster", None, {"cpus-per-task=4"}),
        ("--gpus=1 --sbatch=cpus-per-gpu=8", None, {"cpus-per-gpu=8", "mem=16G"}),
        ("--gpus=1 --cpus=2 --sbatch=mem_per_cpu=2G", None, {"cpus-per-task=2", "mem-per-cpu=2G"}),
        ("--gpus=1", "SBATCH_MEM_PER_GPU", {"cpus-per-task=4"}),
        ("--gpus=1", "SBATCH_CPUS_PER_GPU", {"mem=16G"}),
    ],
)
def test_a_gpu_comes_with_cpus_and_memory_unless_the_user_asks_otherwise(
    data, tmp_path, cluster, monkeypatch, flags, variable, resources
):
    if variable:
        monkeypatch.setenv(variable, "8")
    assert exit_code(arguments(data, tmp_path / "run", "--slurm", *flags.split())) == 0
    words = (cluster / "scripts").read_text().split()  # Those for srun too.
    assert {word[2:] for word in words if word.startswith(("--cpus", "--mem"))} == resources


@pytest.mark.parametrize("gpus", [0, 1])
def test_jobs_inherit_the_users_settings_but_not_an_allocation(
    data, tmp_path, cluster, monkeypatch, gpus
):
    kept = {"SLURM_CONF": "mine.conf", "SBATCH_ACCOUNT": "lab"}
    dropped = {"SLURM_JOB_ID": "3", "SLURM_CPU_BIND": "mask_cpu:0x1", "SLURM_MEM_PER_CPU": "9999"}
    given = kept | dropped | {"JAX_PLATFORMS": "cpu"}
    for name, value in given.items():
        monkeypatch.setenv(name, value)
    sweep(data, tmp_path / "run", slurm={"gpus": gpus})
    lines = (cluster / "environment").read_text().splitlines()
    inherited = {line.removeprefix("export ").partition("=")[0] for line in lines}
    assert inherited & given.keys() == {*kept, *([] if gpus else ["JAX_PLATFORMS"])}
    assert given.items() <= os.environ.items()


def test_submitting_starts_no_accelerator_and_later_work_may(data, tmp_path, cluster):
    script = """
import sys, jax, jax.extend.backend, tsjax, tsjax.cli
started = []
def start():
    started.append(True)
    raise RuntimeError("only a stand-in")
jax.extend.backend.register_backend_factory("stand_in", start, priority=400, fail_quietly=True)
data, out = sys.argv[1:]
grid = {"model": "last_value", "lookback": 8, "horizon": 2}
tsjax.sweep(data, out=out, slurm={"gpus": 1}, **grid)
try:
    tsjax.cli.main(["sweep", "--data", data, "--model=last_value", "--slurm", "--dry-run"])
except SystemExit as stop:
    assert not stop.code and not started
assert tsjax.sweep(data, out=out, report=False, **grid).finished("done") and started
"""
    environment = {name: value for name, value in os.environ.items() if name != "JAX_PLATFORMS"}
    command = [sys.executable, "-c", script, data, tmp_path / "run"]
    assert subprocess.run(command, env=environment).returncode == 0


def test_a_type_of_gpu_reaches_sbatch(data, tmp_path, cluster):
    assert exit_code(arguments(data, tmp_path / "run", "--slurm", "--gpus=a100:1")) == 0
    assert "#SBATCH --gpus-per-node=a100:1" in (cluster / "scripts").read_text().splitlines()
    assert len(RunFolder(tmp_path / "run").jobs()) == 1


@pytest.mark.parametrize(
    ("on", "count"),
    [
        ({"gpus": "a100_3g.40gb:2"}, 2),
        ({"sbatch": {"gres": "gpu:a100:2,scratch:100"}}, 2),
        ({"sbatch": {"gres": "gpu:a100"}}, 1),
        ({"sbatch": {"gres": "gpu"}}, 1),
        ({"sbatch": {"gres": "gpumem:20"}}, 0),
        ({"sbatch": {"gpus": 4}}, 4),
        ({"sbatch": {"gpus_per_task": "v100:1,a100:2"}}, 3),
    ],
)
def test_gpus_are_counted_however_they_are_asked_for(on, count):
    assert Slurm(**on).gpu_count == count


def test_a_job_that_asked_for_a_gpu_and_has_none_fails_and_keeps_the_work(
    data, halfway, reference, capsys
):
    saved, flags = epochs_on_disk(halfway), "--slurm --executor=local --gpus=a100:1 --wait"
    assert exit_code(arguments(data, halfway, *flags.split())) == 1
    assert "asked for a GPU, but JAX finds only the CPU" in capsys.readouterr().out
    assert list(tsjax.load(halfway).results["status"]) == ["done", "failed"]
    assert epochs_on_disk(halfway) == saved
    sweep(data, halfway)
    assert_same_results(halfway, reference)


def test_resubmitting_sends_only_what_no_living_job_has(data, tmp_path, cluster):
    def submitted(seeds):
        run = sweep(data, tmp_path / "run", seed=seeds, slurm=True)
        return [[run.trials[name]["seed"] for name in job.trials] for job in run.folder.jobs()]

    assert submitted([1, 2]) == [[1], [2]]
    (cluster / "queue").write_text("7_0 RUNNING\n7_1 PENDING\n")
    assert submitted([1, 2]) == [[1], [2]]
    assert (cluster / "scripts").read_text().count("#!/bin/bash") == 1
    (cluster / "queue").write_text("7_1 PENDING\n")
    assert submitted([1, 2, 3]) == [[2], [1], [3]]


def test_a_silent_controller_is_not_taken_for_an_empty_queue(data, tmp_path, cluster):
    sweep(data, tmp_path / "run", slurm=True)
    with pytest.raises(tsjax.UserError, match="did not say which jobs are running"):
        sweep(data, tmp_path / "run", slurm=True)


def test_jobs_that_end_without_results_fail_the_wait(data, tmp_path, cluster, capsys):
    (cluster / "queue").write_text("")
    assert exit_code(arguments(data, tmp_path / "run", "--slurm", "--wait")) == 1
    assert "run.slurm" in capsys.readouterr().out
    assert epochs_on_disk(tmp_path / "run") == 0


def test_a_finished_grid_submits_nothing(data, finished, cluster):
    assert exit_code(arguments(data, finished, "--slurm")) == 0
    assert not (cluster / "scripts").exists()


def test_sbatchs_refusal_is_passed_on(data, tmp_path, cluster, capsys):
    (cluster / "sbatch").write_text("#!/bin/sh\necho invalid partition >&2; exit 1\n")
    assert exit_code(arguments(data, tmp_path / "run", "--slurm")) == 2
    assert "invalid partition" in capsys.readouterr().err
    assert RunFolder(tmp_path / "run").jobs() == []


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--gpus=1"], "Add --slurm"),
        (["--slurm", "--time=soon"], "time must be"),
        (["--slurm", "--jobs=0"], "jobs must be"),
        (["--slurm", "--gpus=a100"], "like a100:1"),
        (["--slurm", "--gpus=-1"], "gpus must be"),
        (["--slurm", "--memory=16"], "needs a unit"),
        (["--slurm", "--cpus=2", "--sbatch=cpus-per-gpu=8"], "only one of cpus-per-task=2 and"),
        (["--slurm", "--memory=1G", "--sbatch=mem-per-gpu=8G"], "only one of mem=1G and"),
        (["--slurm", "--partition=a\nb"], "not an sbatch option"),
        (["--slurm", "--sbatch=array=1-3"], "sets sbatch's --array itself"),
        (["--slurm", "--logs=run/logs"], "holds no pickles"),
    ],
)
def test_a_mistake_is_refused_before_anything_is_written(
    data, tmp_path, cluster, monkeypatch, capsys, flags, message
):
    monkeypatch.chdir(tmp_path)
    before = contents(tmp_path)
    assert exit_code(arguments(data, "run", *flags)) == 2
    assert message in capsys.readouterr().err
    assert contents(tmp_path) == before


def test_a_missing_sbatch_or_submitit_is_named(data, tmp_path, cluster, monkeypatch):
    (cluster / "sbatch").unlink()
    with pytest.raises(tsjax.UserError, match="no sbatch on this machine"):
        sweep(data, tmp_path / "run", slurm=True)
    monkeypatch.setitem(sys.modules, "submitit", None)
    with pytest.raises(tsjax.UserError, match=r"tsjax\[slurm\]"):
        sweep(data, tmp_path / "run", slurm=True)
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("time", "minutes"),
    [(90, 90), ("5:30", 6), ("4:00:00", 240), ("1-2", 1560), ("1-0:30", 1470)],
)
def test_times_are_read_as_sbatch_reads_them(time, minutes):
    assert Slurm(time=time).minutes == minutes


@pytest.mark.parametrize(
    ("on", "how", "sizes"),
    [
        ({}, {}, [1] * 8),
        ({"cpus": 2}, {}, [2] * 4),
        ({"sbatch": {"cpus-per-task": 4}}, {}, [4, 4]),
        ({"gpus": 1}, {}, [8]),
        ({"sbatch": {"gres": "gpu:a100:1"}}, {}, [8]),
        ({"jobs": 3}, {}, [2, 3, 3]),
        ({}, {"pack": 4}, [4, 4]),
        ({"jobs": 8}, {"prune": True}, [4, 4]),
    ],
)
def test_each_trial_goes_to_one_job_and_rivals_to_the_same(data, on, how, sizes):
    asked = Sweep.of(data, None, None, TINY | {"horizon": [2, 3], "lr": [0.1, 0.01]} | how, None)
    shares = slurm.shares(asked.grid, asked.todo(), asked.options, Slurm(**on))
    assert [len(share) for share in shares] == sizes
    assert {trial for share in shares for trial in share} == set(asked.grid.trials)
    if how.get("prune"):
        assert [{trial["horizon"] for trial in share} for share in shares] == [{2}, {3}]


def test_a_deterministic_sweep_is_shared_out_as_it_was_the_first_time(data):
    asked = Sweep.of(data, None, None, TINY | {"seed": range(6), "deterministic": True}, None)
    trials = asked.grid.trials
    assert slurm.shares(asked.grid, trials[4:], asked.options, Slurm(jobs=2)) == [trials[3:]]


def test_a_job_refuses_a_module_that_was_edited_while_it_waited(data, own_config, monkeypatch):
    monkeypatch.syspath_prepend(own_config.parent)
    monkeypatch.delitem(sys.modules, "own", raising=False)
    module = __import__("own")
    code = OwnCode.of(Sweep.of(data, module.get_config(), None, {"lookback": 8}, None).grid.trials)
    code.register()
    own_config.write_text(own_config.read_text().replace("GAIN = 1.0", "GAIN = 0.25"))
    del sys.modules["own"]
    with pytest.raises(tsjax.UserError, match="'mine' was edited since"):
        code.register()
