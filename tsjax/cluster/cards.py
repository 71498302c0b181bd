"""Gives each of the local executor's jobs GPUs of its own. submitit would give them all GPU 0."""

import contextlib
import os
import tempfile
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path

import filelock

from tsjax.cluster.settings import Slurm
from tsjax.engine import runtime
from tsjax.engine.interrupts import Interrupted, stopping_on_signals
from tsjax.errors import UserError
from tsjax.store import storage
from tsjax.wording import counted

_SECONDS_BETWEEN_LOOKS = 1.0


def to_share(slurm: Slurm) -> tuple[str, ...]:
    """The GPUs from which the jobs take theirs. There are none if Slurm hands them out."""
    found = runtime.nvidia_cards() if slurm.executor == "local" and slurm.gpu_count else ()
    if 0 < len(found) < slurm.gpu_count:
        raise UserError(
            f"Each job asks for {counted(slurm.gpu_count, 'GPU')}, but this machine shows "
            f"{len(found)}. Ask for fewer, or name more in CUDA_VISIBLE_DEVICES."
        )
    return found


@contextlib.contextmanager
def claimed(cards: Sequence[str], count: int, signals: tuple[int, ...]) -> Iterator[None]:
    """Wait for `count` cards that no other job of this user has, and show JAX only those."""
    with contextlib.ExitStack() as held:
        with stopping_on_signals(stop := threading.Event(), signals) as received:
            while cards and not stop.is_set() and not _take(cards, count, held):
                held.close()  # Two jobs that each kept a part would wait for ever.
                stop.wait(_SECONDS_BETWEEN_LOOKS)
        if received:
            raise Interrupted("Stopped while waiting for a GPU.", received[0])
        yield


def _take(cards: Sequence[str], count: int, held: contextlib.ExitStack) -> bool:
    folder, taken = Path(tempfile.gettempdir(), f"tsjax-gpus-{os.getuid()}"), []
    for card in cards:
        lock = filelock.FileLock(folder / f"{card.replace('/', '-')}.lock", timeout=0)
        if held.enter_context(storage.holding(lock)):
            taken.append(card)
        if len(taken) == count:
            os.environ["CUDA_VISIBLE_DEVICES"] = ",".join(taken)
            return True
    return False
