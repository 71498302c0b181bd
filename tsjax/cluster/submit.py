"""Spreads a grid's packs over a Slurm job array that writes to one run folder."""

import contextlib
import importlib.util
import math
import shutil
import socket
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from tsjax.cluster import cards, environment, squeue
from tsjax.cluster.job import Job, OwnCode, Work
from tsjax.cluster.settings import Slurm
from tsjax.engine.execute import Options
from tsjax.engine.plan import make_plan
from tsjax.errors import UserError
from tsjax.spec.grid import Grid
from tsjax.spec.trial import Trial, grouped
from tsjax.store.folder import RunFolder, Submitted

# The submitting machine cannot measure a node's GPUs. Each job plans its share again for its own.
_TRIALS_A_GPU = 16
_MOST_JOBS_BY_DEFAULT = 256
# A job requeues itself at its time limit so many times at most.
_MOST_TIMEOUTS = 100
# It is told to save so long before that limit, or a quarter of the limit if that is less.
_SECONDS_TO_SAVE = 90


def check(slurm: Slurm, run: Path) -> None:
    """Refuse, before anything is written, what cannot be submitted."""
    if importlib.util.find_spec("submitit") is None:
        raise UserError("Slurm sweeps need submitit. Install it: pip install 'tsjax[slurm]'")
    for command in ("sbatch", "srun", "squeue") if slurm.executor == "slurm" else ():
        if shutil.which(command) is None:
            raise UserError(
                f"There is no {command} on this machine. Run this on a cluster's login node, or "
                "leave out --slurm to train here."
            )
    slurm.log_folder(run)
    cards.to_share(slurm)


def shares(grid: Grid, todo: Sequence[Trial], options: Options, slurm: Slurm) -> list[list[Trial]]:
    """The trials of each job. Those that share a program stay together where they can."""
    if options.prune:
        # Finished rivals go along too, since the others are ranked against them.
        problems = {trial.problem for trial in todo}
        rivals = grouped((t for t in grid.trials if t.problem in problems), lambda t: t.problem)
        return dealt(rivals, slurm)
    if options.deterministic and len(todo) < len(grid.trials):
        # Finished trials go along too, so that a job is planned as it was the first time.
        waiting, at_first = set(todo), shares(grid, grid.trials, options, slurm)
        return [share for share in at_first if waiting.intersection(share)]
    lanes = options.pack or _TRIALS_A_GPU * slurm.gpu_count or None
    size, packs = lanes or slurm.cpu_count, []
    for family in make_plan(todo, grid.datasets, lanes, wide=False).families:
        count = 1 if family.is_solved else math.ceil(len(family.trials) / size)
        packs += _split(family.trials, count)
    count = min(len(todo), slurm.jobs or min(len(packs), _most_jobs(slurm)))
    return packs if count == len(packs) else _split([t for pack in packs for t in pack], count)


def dealt(races: Sequence[list[Trial]], slurm: Slurm) -> list[list[Trial]]:
    """The trials of each job, where no race may be divided."""
    count = min(len(races), slurm.jobs or _most_jobs(slurm))
    return [[trial for race in races[i::count] for trial in race] for i in range(count)]


def _most_jobs(slurm: Slurm) -> int:
    return len(cards.to_share(slurm)) // max(1, slurm.gpu_count) or _MOST_JOBS_BY_DEFAULT


def _split(trials: list[Trial], count: int) -> list[list[Trial]]:
    return [trials[i * len(trials) // count : (i + 1) * len(trials) // count] for i in range(count)]


def at_work(folder: RunFolder) -> list[Submitted]:
    """The folder's jobs that are queued or running."""
    # The jobs listed in a copy of a folder write to the original.
    return squeue.alive([job for job in folder.jobs() if job.folder == str(folder.path.resolve())])


def submit(
    folder: RunFolder,
    parts: Sequence[Sequence[Trial]],
    work: Work,
    code: OwnCode,
    slurm: Slurm,
    logs: Path,
    earlier: Sequence[Submitted],
) -> list[Submitted]:
    """Submit a job for each part of the folder's trials, and list them after the `earlier` ones.

    Call this while the run is `locked`.
    """
    import submitit

    path, ids = folder.path.resolve(), [[trial.id for trial in part] for part in parts]
    try:
        shared = cards.to_share(slurm)
        asked = [Job(path, part, code, work, slurm.gpu_count, shared) for part in ids]
        with environment.for_jobs(slurm):
            jobs = _executor(slurm, logs).submit_array(asked)
    except submitit.core.utils.FailedJobError as error:
        raise UserError(f"Slurm refused the jobs: {str(error).strip()}") from error
    except OSError as error:
        raise UserError(f"Could not write {logs}: {error.strerror}. Use --logs.") from error
    host = socket.gethostname() if slurm.executor == "local" else None
    new = [Submitted(j.job_id, part, str(path), host) for j, part in zip(jobs, ids, strict=True)]
    folder.write_jobs([*earlier, *new])
    return new


def _executor(slurm: Slurm, logs: Path) -> Any:
    import submitit

    shared = {
        "signal_delay_s": min(_SECONDS_TO_SAVE, 60 * slurm.minutes // 4),
        "stderr_to_stdout": True,
    }
    if slurm.executor == "local":
        local = submitit.LocalExecutor(logs, max_num_timeout=_MOST_TIMEOUTS)
        local.update_parameters(timeout_min=slurm.minutes, gpus_per_node=slurm.gpu_count, **shared)
        return local
    executor = submitit.SlurmExecutor(logs, max_num_timeout=_MOST_TIMEOUTS)
    options = {name.replace("-", "_"): value for name, value in slurm.options.items()}
    cpus = options.get("cpus_per_task")
    executor.update_parameters(
        job_name="tsjax",
        partition=slurm.partition,
        time=slurm.minutes,
        gpus_per_node=slurm.gpus if int(str(slurm.gpus).rpartition(":")[2]) else None,
        # Some versions of srun do not inherit the job's CPUs.
        srun_args=[f"--cpus-per-task={cpus}"] if cpus else [],
        # Slurm refuses gpus-per-task without a count of tasks.
        additional_parameters={"requeue": True, "ntasks": 1, **options},
        **shared,
    )
    return executor


def waiting(jobs: Sequence[Submitted]) -> Iterator[None]:
    """Yields now and then until the jobs have ended. A silent controller is asked again."""
    start = time.monotonic()
    while jobs:
        yield
        time.sleep(min(30.0, 0.5 + (time.monotonic() - start) / 20))
        with contextlib.suppress(squeue.QueueError):
            jobs = squeue.alive(jobs)
