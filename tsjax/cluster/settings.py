"""What a user asks of Slurm."""

import dataclasses
import math
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

from tsjax.errors import UserError, unknown
from tsjax.paths import expanded_path

# tsjax sets these itself: its jobs are single tasks, whose logs and signals submitit must find.
_RESERVED = ("array", "nodes", "ntasks", "ntasks-per-node", "output", "error", "wait", "parsable")
_GPUS = r"(?:\w[\w.+-]*:)?[0-9]+"
_GPU_OPTIONS = ("gpus", "gpus-per-node", "gpus-per-task", "gpus-per-socket")
# Slurm takes only one option of each kind. The first is the one that `cpus` or `memory` becomes.
_CPU_OPTIONS = ("cpus-per-task", "cpus-per-gpu")
_MEMORY_OPTIONS = ("mem", "mem-per-cpu", "mem-per-gpu")
# Beside a GPU, the host compiles, shuffles, scores and writes, each in a thread of its own.
_CPUS_A_GPU = 4
_GIGABYTES_A_GPU = 16


@dataclasses.dataclass(frozen=True)
class Slurm:
    """The resources of each job, and how many jobs there are. See docs/scaling.md."""

    partition: str | None = None
    gpus: int | str = 0
    """A number, or a type and a number like `a100:2`."""
    time: int | str = 60
    """Minutes, or Slurm's `HH:MM:SS` or `D-HH:MM:SS`. A job that runs out is requeued."""
    cpus: int | None = None
    """By default 4 for each GPU, or 1 without any."""
    memory: str | None = None
    """Like `16G`, which is the default for each GPU. With `cluster`, none is asked for."""
    jobs: int | None = None
    """By default, one for each pack."""
    sbatch: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    """Any other options of sbatch, like `{"account": "lab", "exclusive": True}`."""
    wait: bool = False
    logs: str | Path | None = None
    """The folder for submitit's logs and pickles. By default `DIR.slurm`."""
    executor: str = "slurm"
    """With `local`, the jobs are processes on this machine."""

    def __post_init__(self) -> None:
        for name, value in ("cpus", self.cpus), ("jobs", self.jobs):
            if value is not None and (not isinstance(value, int) or value < 1):
                raise UserError(f"{name} must be a whole number, 1 or more, not {value!r}.")
        typed = isinstance(self.gpus, str) and re.fullmatch(_GPUS, self.gpus)
        if not (typed or (isinstance(self.gpus, int) and self.gpus >= 0)):
            raise UserError(
                "gpus must be a whole number, 0 or more, or a type and a number like a100:1, "
                f"not {self.gpus!r}."
            )
        if self.executor not in ("slurm", "local"):
            raise unknown("executor", self.executor, ("slurm", "local"))
        sized = re.fullmatch(r"(?i)\d+[KMGT]B?", str(self.memory))
        if not (sized or self.memory in (None, "cluster")):
            raise UserError(f"memory needs a unit, like 16G or 500M, but is {self.memory!r}.")
        if not isinstance(self.sbatch, Mapping):
            raise UserError("sbatch must map options to values, like {'account': 'lab'}.")
        for name, given in {"partition": self.partition, **self.sbatch}.items():
            # A line break would end the script's #SBATCH comment and start a command.
            if not (re.fullmatch(r"[a-z][\w-]*", str(name)) and str(given).isprintable()):
                raise UserError(f"{name!r} = {given!r} is not an sbatch option, like account=lab.")
            if name.replace("_", "-") in (*_RESERVED, "time", "signal"):
                raise UserError(f"tsjax sets sbatch's --{name} itself. See docs/scaling.md.")
        if self.minutes < 1:
            raise UserError(f"time must be like 90 (minutes), 4:00:00 or 2-00, not {self.time!r}.")
        options = self.options
        for kind in (_CPU_OPTIONS, _MEMORY_OPTIONS):
            if len(both := [f"{name}={options[name]}" for name in kind if name in options]) > 1:
                raise UserError(f"Slurm takes only one of {' and '.join(both)}. Leave one out.")

    @classmethod
    def of(cls, given: "Self | Mapping[str, Any] | bool") -> Self:
        if isinstance(given, cls):
            return given
        if given is True:
            return cls()
        if not isinstance(given, Mapping):
            raise UserError(f"slurm must be True or like {{'partition': 'gpu'}}, not {given!r}.")
        known = [field.name for field in dataclasses.fields(cls)]
        for name in given:
            if name not in known:
                raise unknown("Slurm setting", name, known)
        return cls(**given)

    @property
    def gpu_count(self) -> int:
        """The GPUs of a job, whether `gpus` or an option of sbatch asks for them."""
        requests = [str(self.gpus)]
        for name, value in self.sbatch.items():
            if name.replace("_", "-") in _GPU_OPTIONS and value is not False:
                requests.append(str(value))
            elif name == "gres":
                own = [part for part in str(value).split(",") if part.split(":")[0] == "gpu"]
                requests += [",".join(own)] if own else []
        counts = ([part.rpartition(":")[2] for part in text.split(",")] for text in requests)
        return max(sum(int(n) if n.isdecimal() else 1 for n in own) for own in counts)

    @property
    def cpu_count(self) -> int:
        """The CPUs of a job, whether `cpus` or an option of sbatch asks for them."""
        options = self.options
        each = options.get("cpus-per-gpu") or os.environ.get("SBATCH_CPUS_PER_GPU", "")
        asked = str(options.get("cpus-per-task", each))
        gpus = 1 if "cpus-per-task" in options else max(1, self.gpu_count)
        return max(1, gpus * int(asked)) if asked.isdecimal() else 1

    @property
    def options(self) -> dict[str, Any]:
        """The options of sbatch. A default gives way to whatever the user has asked of its kind."""
        given = {"cpus-per-task": self.cpus, "mem": self.memory}
        given = {name: value for name, value in given.items() if value is not None}
        given |= {name.replace("_", "-"): value for name, value in self.sbatch.items()}
        gpus = self.gpu_count
        memory = f"{_GIGABYTES_A_GPU * gpus}G" if gpus else False
        for kind, default in (_CPU_OPTIONS, _CPUS_A_GPU * gpus or 1), (_MEMORY_OPTIONS, memory):
            if not any(name in given or _variable(name) in os.environ for name in kind):
                given[kind[0]] = default
        if given.get("mem") == "cluster":
            del given["mem"]
        return {name: value for name, value in given.items() if value is not False}

    @property
    def minutes(self) -> int:
        """The time limit as sbatch reads it, or 0 if it cannot."""
        match = re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", str(self.time))
        if not match:
            return 0
        days, parts = match[1], [int(part) for part in match[2].split(":")]
        units = (3600, 60, 1) if days or len(parts) == 3 else (60, 1)
        seconds = sum(part * unit for part, unit in zip(parts, units, strict=False))
        return 24 * 60 * int(days or 0) + math.ceil(seconds / 60)

    def log_folder(self, run: Path) -> Path:
        run = run.resolve()
        logs = expanded_path(self.logs or f"{run}.slurm").resolve()
        if logs.is_relative_to(run):
            raise UserError(f"A run folder holds no pickles. Give --logs a place outside {run}.")
        # In the name of a log, % starts a pattern, and Slurm takes a backslash to turn those off.
        marks = "%\\" if self.executor == "slurm" else "%"
        if set(marks) & set(str(logs)) or not str(logs).isprintable():
            raise UserError(f"Slurm cannot write logs to {str(logs)!r}. Give --logs a plain path.")
        return logs


def _variable(option: str) -> str:
    """The variable of the environment from which sbatch would read this option."""
    return "SBATCH_" + ("mem-per-node" if option == "mem" else option).replace("-", "_").upper()
