"""Keeps the submitting process off the GPUs, and its surroundings out of the jobs."""

import contextlib
import os
from collections.abc import Iterator

import jax
import jax.extend.backend
from jax._src import xla_bridge

from tsjax.cluster.settings import Slurm
from tsjax.train.start import host

# These start the names of a user's own settings. Slurm's other variables describe an allocation.
_SETTINGS = (
    *("SBATCH_", "SLURM_CONF", "SLURM_CLUSTERS", "SLURM_JWT", "SLURM_UMASK"),
    "SUBMITIT_PREEMPT_SIGNAL",
)


@contextlib.contextmanager
def submitting(slurm: Slurm | None) -> Iterator[None]:
    """With `slurm`, a JAX that has not started yet uses only the CPU within the block."""
    if slurm is None or _has_started():
        yield
        return
    platforms = jax.config.values["jax_platforms"]
    jax.config.update("jax_platforms", "cpu")
    try:
        yield
    finally:
        jax.config.update("jax_platforms", platforms)
        if _has_started():  # A notebook may go on to train here, and must find its GPU then.
            jax.extend.backend.clear_backends()
            host.cache_clear()


def _has_started() -> bool:
    """JAX has no public way to ask this that does not start it."""
    return getattr(xla_bridge, "backends_are_initialized", lambda: True)()


@contextlib.contextmanager
def for_jobs(slurm: Slurm) -> Iterator[None]:
    """Within the block, the environment is the one that the jobs are to inherit."""
    import submitit

    before = dict(os.environ)
    with contextlib.ExitStack() as stack:
        if slurm.executor == "slurm" and "SLURM_JOB_ID" in before:
            stack.enter_context(submitit.helpers.clean_env())
            os.environ.update({k: v for k, v in before.items() if k.startswith(_SETTINGS)})
        for name in ("JAX_PLATFORMS", "JAX_PLATFORM_NAME") if slurm.gpu_count else ():
            if before.get(name, "").startswith("cpu"):
                stack.callback(os.environ.__setitem__, name, os.environ.pop(name))
        yield
