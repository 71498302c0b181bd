"""The peer's ways to take training steps: on all cores at once, or a process to each core."""

import contextlib
import multiprocessing
from collections.abc import Callable, Iterator, Mapping
from multiprocessing.connection import Connection
from typing import Any

import numpy as np
import torch

from benchmarks.torch_sweep import DEVICE, Trainer

Work = Callable[[], object]


def peer_steps(
    settings: Mapping[str, Any], values: np.ndarray, origins: np.ndarray, compiled: bool
) -> Work:
    trainer = Trainer(settings, values, compiled)
    batches = torch.as_tensor(origins, device=DEVICE).long()
    return lambda: [trainer.step(batch) for batch in batches][-1].item()


def _serve(pipe: Connection, *arguments: Any) -> None:
    torch.set_num_threads(1)
    works = [peer_steps(*arguments, compiled) for compiled in (False, True)]
    while True:
        pipe.send(works[pipe.recv()]())


@contextlib.contextmanager
def peer_processes(count: int, *arguments: Any) -> Iterator[Callable[[bool], object]]:
    """Yields a function that has `count` one-thread processes take the steps, compiled or not."""
    spawn = multiprocessing.get_context("spawn")
    pipes = [spawn.Pipe() for _ in range(count)]
    processes = [spawn.Process(target=_serve, args=(far, *arguments)) for _, far in pipes]

    def work(compiled: bool) -> object:
        for near, _ in pipes:
            near.send(compiled)
        return [near.recv() for near, _ in pipes]

    try:
        for process, (_, far) in zip(processes, pipes, strict=True):
            process.start()
            far.close()
        yield work
    finally:
        for process in processes:
            process.kill()
