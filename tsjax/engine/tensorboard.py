"""A callback that writes learning curves for TensorBoard."""

import contextlib
import importlib.util
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from tsjax.engine.callbacks import EpochEnded, TrialFinished
from tsjax.errors import UserError
from tsjax.spec.naming import describe
from tsjax.spec.trial import Trial
from tsjax.store.plain_paths import plain_path
from tsjax.store.storage import StorageError

_LONGEST_NAME = 100


def require_tensorboard() -> None:
    if importlib.util.find_spec("tensorboard") is None:
        raise UserError("--tensorboard needs an extra: pip install 'tsjax[tensorboard]'")


class Board:
    """Each trial is a folder, named by the settings that tell it from the others and by its id."""

    def __init__(self, path: Path, trials: Sequence[Trial], axes: Iterable[str]) -> None:
        self._path = path
        self._names = {t.id: describe(t, dict.fromkeys(("model", *axes))) for t in trials}
        self._writers: dict[str, Any] = {}
        self._links = contextlib.ExitStack()
        self._plain = self._links.enter_context(plain_path(path))

    def __call__(self, event: EpochEnded | TrialFinished) -> None:
        if isinstance(event, EpochEnded):
            step, names = event.epoch, ["lr", "train_loss", "val_mse", "val_mae"]
            logged = {**event.logged, "grad_norm": event.grad_norm}
            more: Mapping[str, Any] = {f"train_{name}": value for name, value in logged.items()}
        else:
            step, names, more = event.best_epoch, ["test_mse", "test_mae"], event.metrics
        try:
            for name, value in ({**more} | {name: getattr(event, name) for name in names}).items():
                if value is not None:
                    self._writer(event.trial).add_scalar(name.replace("_", "/", 1), value, step)
            if isinstance(event, EpochEnded):
                self._writers[event.trial].flush()
            elif event.trial in self._writers:
                self._writers.pop(event.trial).close()
        except OSError as error:
            raise StorageError(self._path, error) from error

    def _writer(self, trial: str) -> Any:
        from tensorboard.summary import Writer

        if trial not in self._writers:
            name = re.sub(r"[^\w=.+-]+", "_", self._names[trial], flags=re.ASCII)[:_LONGEST_NAME]
            self._path.mkdir(parents=True, exist_ok=True)
            self._writers[trial] = Writer(str(self._plain / f"{name}_{trial}"))
        return self._writers[trial]

    def close(self) -> None:
        with self._links:
            while self._writers:
                self._writers.popitem()[1].close()
