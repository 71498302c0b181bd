"""What runs on a node. It travels there as submitit's pickle, which lies outside the run folder."""

import dataclasses
import pickle
import signal
import socket
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Self

import jax

from tsjax.cluster import squeue
from tsjax.cluster.cards import claimed
from tsjax.engine.interrupts import Interrupted
from tsjax.engine.runtime import WHICH_EXTRA, is_accelerator
from tsjax.errors import UserError
from tsjax.models.torch import operators
from tsjax.spec.code_digest import code_digest, definitions
from tsjax.spec.own_code import KINDS, pieces
from tsjax.spec.trial import Trial
from tsjax.store.folder import RunFolder
from tsjax.store.upkeep import refuse

Work = Callable[[RunFolder, list[Trial], tuple[int, ...]], None]
"""Trains trials in a folder, and raises `Interrupted` on one of the signals."""


def for_the_nodes(code: Any, kind: str) -> bytes:
    """Unpickle it in a job's `work`, by when the job has the user's import path."""
    import cloudpickle

    try:
        return cloudpickle.dumps(code)
    except Exception as error:
        raise UserError(
            f"Your {kind} cannot be sent to the nodes ({error}). Move it into a module that they "
            "can import."
        ) from error


@dataclasses.dataclass(frozen=True)
class OwnCode:
    """A user's models, operators, losses and optimisers. Those of no module go by value."""

    pickled: bytes
    search_path: list[str]

    @classmethod
    def of(cls, trials: Sequence[Trial]) -> Self:
        own = {piece: piece.code for trial in trials for piece in pieces(trial)}
        described = [
            (piece.kind.noun, piece.name, code, _imported_digests(code))
            for piece, code in own.items()
        ]
        used = operators.OWN if any(trial.has_own_model for trial in trials) else {}
        pickled = for_the_nodes((described, used), "model, loss or optimizer")
        return cls(pickled, [str(Path(entry).absolute()) for entry in sys.path])

    def register(self) -> None:
        sys.path += [entry for entry in self.search_path if entry not in sys.path]
        described, own_operators = pickle.loads(self.pickled)
        operators.OWN.update(own_operators)
        for kind, name, code, parts in described:
            if any(_is_imported(part) and code_digest(part) != digest for part, digest in parts):
                raise UserError(f"The {kind} {name!r} was edited since the sweep was submitted.")
            KINDS[kind].register(code, name)


def _imported_digests(code: Any) -> list[tuple[Any, str]]:
    """The parts of the code that a node will read from their modules, each with its digest."""
    return [(part, code_digest(part)) for part in definitions(code) if _is_imported(part)]


def _is_imported(code: Any) -> bool:
    """Whether the code was read from its module just now, and did not come in the pickle."""
    module = sys.modules.get(getattr(code, "__module__", ""))
    return getattr(module, getattr(code, "__name__", ""), None) is code


def _why_no_gpu() -> str | None:
    try:
        if is_accelerator(jax.local_devices()[0]):
            return None
        found = "JAX finds only the CPU"
    except RuntimeError as error:
        found = f"JAX cannot start ({str(error).strip().splitlines()[0]})"
    return (
        f"The job asked for a GPU, but {found} on {socket.gethostname()}. Install tsjax's "
        f"{WHICH_EXTRA} and repeat the sweep, or ask for no GPU"
    )


@dataclasses.dataclass(frozen=True)
class Job:
    folder: Path
    trials: list[str]
    code: OwnCode
    work: Work
    gpus: int = 0
    cards: tuple[str, ...] = ()
    """The GPUs from which a local job takes its own."""

    def __call__(self) -> None:
        import submitit

        environment = submitit.JobEnvironment()
        warning = signal.Signals[f"SIG{environment.USR_SIG}"]
        # submitit's own handlers ignore SIGTERM, and requeue on the warning without waiting for
        # the training threads. So ours come first, and submitit's once all is saved.
        signals = (warning, signal.SIGTERM, signal.SIGINT)
        try:
            with claimed(self.cards, self.gpus, signals):  # A user's code may start JAX.
                self._train(signals)
        except Interrupted as stop:
            print(stop, file=sys.stderr)
            if environment.cluster == "local":
                requeue = stop.signal_number == warning
            else:
                # A job that Slurm is ending was cancelled, or is being requeued by Slurm itself.
                requeue = squeue.is_running(environment.job_id)
            if requeue:
                signal.raise_signal(warning)
            sys.exit(128 + stop.signal_number)

    def _train(self, signals: tuple[int, ...]) -> None:
        self.code.register()
        folder = RunFolder(self.folder)
        trials = [folder.trial(trial_id).read_trial() for trial_id in self.trials]
        if self.gpus and (reason := _why_no_gpu()):
            refuse(folder, trials, reason)
            raise UserError(reason)
        self.work(folder, trials, signals)

    def checkpoint(self) -> Any:
        """What submitit runs after a requeue: the same again, since the folder has the state."""
        import submitit

        return submitit.helpers.DelayedSubmission(self)
