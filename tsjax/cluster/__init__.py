"""Running a sweep as a Slurm job array."""

from tsjax.cluster.settings import Slurm

__all__ = ["Slurm"]
