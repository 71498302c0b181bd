"""Which jobs are still alive. submitit would ask sacct, which needs an accounting database."""

import socket
import subprocess
from collections.abc import Sequence

from tsjax.errors import UserError
from tsjax.store.folder import Submitted
from tsjax.store.status import is_alive


class QueueError(UserError):
    """Slurm did not answer."""


def alive(jobs: Sequence[Submitted]) -> list[Submitted]:
    """Those that are pending, running or about to be requeued."""
    listed = _states([job.id for job in jobs if job.host is None])
    here = [job for job in jobs if job.host == socket.gethostname() and is_alive(int(job.id))]
    return [job for job in jobs if job in here or (job.host is None and job.id in listed)]


def is_running(job_id: str) -> bool:
    return _states([job_id]).get(job_id) == "RUNNING"


def _states(job_ids: Sequence[str]) -> dict[str, str]:
    if not job_ids:
        return {}
    arrays = ",".join(sorted({job_id.partition("_")[0] for job_id in job_ids}))
    command = ["squeue", "--noheader", "--array", "--format=%i %T", f"--jobs={arrays}"]
    try:
        answer = subprocess.run(command, capture_output=True, text=True, check=False)
    except OSError as error:
        raise QueueError(f"Could not run squeue: {error.strerror}.") from error
    # That message is how Slurm says that it has forgotten a job that ended.
    if answer.returncode and "Invalid job id" not in answer.stderr:
        raise QueueError(f"Slurm did not say which jobs are running: {answer.stderr.strip()}")
    return {words[0]: words[1] for line in answer.stdout.splitlines() if (words := line.split())}
