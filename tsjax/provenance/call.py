"""The arguments of one sweep."""

import dataclasses
import math
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from ml_collections import ConfigDict

from tsjax.cluster.settings import Slurm
from tsjax.data import ReadOptions
from tsjax.engine.execute import Options
from tsjax.ranges import Range
from tsjax.spec.config import flatten
from tsjax.spec.own_files import split_reference
from tsjax.spec.settings import Settings
from tsjax.spec.studies import study_file

_LONGEST_SHOWN = 12
_HOW_TO_RUN = (
    *(field.name for field in dataclasses.fields(Options)),
    *("callbacks", "metrics", "budget", "sampler"),
)
_THEN = "  # and then: "


class _NotPlainError(Exception):
    """JSON cannot hold the value."""


@dataclasses.dataclass(frozen=True)
class Call:
    """What `tsjax.sweep`, `tsjax.tune` or the command line was given, but for the folder."""

    settings: Settings
    """With `data`, and with `set` as it was given."""
    config: Any = None
    read: ReadOptions | None = None
    slurm: Slurm | None = None
    drop_last_score: bool = False
    report: bool = True
    typed: str = ""
    """The command line, if there was one."""
    command: Literal["sweep", "tune"] = "sweep"

    @property
    def is_bare(self) -> bool:
        """Whether it says nothing of what to train."""
        return self._given().keys() <= {*_HOW_TO_RUN, "slurm", "drop_last_score", "report"}

    def amended(self, bare: "Call") -> Self:
        """This call, run in the way that a bare one asks for. A bare `tune` tunes a sweep too."""
        command = self.command if bare.command == "sweep" else bare.command
        if not bare._given() and command == self.command:
            return self
        given = {name: value for name, value in bare.settings.items() if not _is_nothing(value)}
        return dataclasses.replace(
            self,
            settings=self.settings | given,
            slurm=bare.slurm or self.slurm,
            drop_last_score=bare.drop_last_score or self.drop_last_score,
            report=bare.report and self.report,
            typed=f"{self.text.partition(_THEN)[0]}{_THEN}{bare.text}",
            command=command,
        )

    @property
    def text(self) -> str:
        arguments = (f"{name}={_shown(value)}" for name, value in self._given().items())
        return self.typed or f"tsjax.{self.command}({', '.join(arguments)})"

    def arguments(self) -> tuple[dict[str, Any], list[str]]:
        """Those that are plain data, and the names of the others."""
        plain: dict[str, Any] = {} if self.command == "sweep" else {"command": self.command}
        others = []
        for name, value in self._given().items():
            try:
                plain[name] = _plain(value, arrays=name != "data")
            except _NotPlainError:
                others.append(name)
        return plain, others

    @classmethod
    def from_arguments(cls, arguments: Mapping[str, Any], typed: str) -> Self:
        settings = dict(arguments)
        read, slurm = settings.pop("read", None), settings.pop("slurm", None)
        fields = settings.keys() & {"drop_last_score", "report", "command"}
        how = {name: settings.pop(name) for name in fields}
        config = settings.pop("config", None)
        read, slurm = read and ReadOptions(**read), None if slurm is None else Slurm(**slurm)
        return cls(settings, config, read, slurm, **how, typed=typed)

    def code_files(self) -> list[Path]:
        """The user's config file, and those that are named as in `FILE.py:Class`."""
        references = filter(None, map(split_reference, _leaves(self._given())))
        is_users = isinstance(self.config, str | os.PathLike) and not study_file(self.config)
        config = [Path(self.config)] if is_users else []
        return list(dict.fromkeys([*config, *(file for file, _ in references)]))

    def data_files(self) -> list[str]:
        """What it gives as text for its data or its starting weights. Some may be no paths."""
        given = flatten(self.config) if isinstance(self.config, Mapping | ConfigDict) else {}
        given |= {name: value for name, value in self.settings.items() if value is not None}
        return list(_leaves([given.get("data"), given.get("init_from")]))

    def _given(self) -> dict[str, Any]:
        given = {"config": self.config, **self.settings, "read": self.read and self.read.given()}
        given = {name: value for name, value in given.items() if not _is_nothing(value)}
        if self.slurm:
            usual = vars(Slurm())
            given["slurm"] = {k: v for k, v in vars(self.slurm).items() if v != usual[k]}
        given |= {"drop_last_score": True} if self.drop_last_score else {}
        return given | ({} if self.report else {"report": False})


def _is_nothing(value: Any) -> bool:
    return value is None or (isinstance(value, dict) and not value)


def _leaves(value: Any) -> Iterator[str]:
    """The text and the paths in a nested value."""
    if isinstance(value, str | os.PathLike):
        yield str(value)
    elif isinstance(value, Mapping | ConfigDict | list | tuple):
        for part in value if isinstance(value, list | tuple) else value.values():
            yield from _leaves(part)


def _plain(value: Any, arrays: bool = True) -> Any:
    if isinstance(value, np.generic) or (arrays and isinstance(value, np.ndarray)):
        value = value.tolist()
    if isinstance(value, os.PathLike | Range):
        return str(value)
    if isinstance(value, Mapping | ConfigDict) and arrays:
        return {str(name): _plain(part, name != "data") for name, part in value.items()}
    if isinstance(value, list | tuple | range | set | frozenset):
        parts = [_plain(part, arrays) for part in value]
        return sorted(parts, key=str) if isinstance(value, set | frozenset) else parts
    is_number = isinstance(value, int | float) and arrays and math.isfinite(value)
    if not (is_number or isinstance(value, str | None)):
        raise _NotPlainError
    return value


def _shown(value: Any) -> str:
    """A value as Python would write it, but only the name of a class, function or other object."""
    if isinstance(value, Mapping | ConfigDict):
        return f"{{{', '.join(f'{name!r}: {_shown(part)}' for name, part in value.items())}}}"
    if isinstance(value, list | tuple):
        more = ["..."] * (len(value) > _LONGEST_SHOWN)
        return f"[{', '.join([*map(_shown, value[:_LONGEST_SHOWN]), *more])}]"
    if isinstance(value, str | int | float | range | Range | os.PathLike | None):
        return repr(str(value) if isinstance(value, os.PathLike) else value)
    return (
        str(value.__name__)
        if callable(value) and hasattr(value, "__name__")
        else f"<{type(value).__name__}>"
    )
