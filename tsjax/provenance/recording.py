"""Gathers what a run folder keeps of a sweep: its call, its git commit and the user's source."""

import inspect
import linecache
import re
import subprocess
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from tsjax.provenance.call import Call
from tsjax.provenance.paths import from_the_run
from tsjax.spec.code_digest import definitions, package_of
from tsjax.spec.grid import Grid
from tsjax.spec.labels import place_digest
from tsjax.spec.own_code import pieces
from tsjax.spec.own_files import files_behind, is_users
from tsjax.spec.studies import study_file
from tsjax.store.commands import Command, add_command
from tsjax.store.folder import RunFolder

_SECONDS_FOR_GIT = 10


def record(folder: RunFolder, call: Call, grid: Grid, directory: Path) -> None:
    """Record a call that was made in `directory`. Do this while the folder is `locked`."""
    named = [*(directory / file for file in call.code_files()), *grid.code_files.values()]
    used = {piece: None for trial in grid.trials for piece in pieces(trial)}
    code = [*(piece.code for piece in used), *(metric.function for metric in grid.metrics)]
    files = [str(path) for file in named for path in files_behind(file)]
    parts = (part for one in code for part in definitions(one))
    files += filter(None, (_file_of(p) for p in parts if is_users(package_of(p))))
    files = list(dict.fromkeys(_resolved(file) for file in files))
    homes = (Path(file).parent for file in files if Path(file).is_file())
    text, arguments, lacks = from_the_run([call.text, *call.arguments()], folder.path)
    command = Command(
        text,
        arguments,
        lacks,
        place_digest(directory.resolve()),
        place_digest(folder.path.resolve()),
        *_commit(next(homes, directory)),
        grid.code,
    )
    # A study's text is kept, but it is not the user's code, so it has no say in the commit.
    study = map(str, files_behind(file)) if (file := study_file(call.config)) else ()
    add_command(folder, command, dict(_texts([*study, *files])))


def _resolved(file: str) -> str:
    """A notebook's cell has a name, but no file."""
    return str(Path(file).resolve()) if Path(file).is_file() else file


def _file_of(definition: Any) -> str | None:
    if inspect.isfunction(definition):
        return definition.__code__.co_filename
    if file := getattr(sys.modules.get(definition.__module__), "__file__", None):
        return str(file)
    # A class does not know its cell, so the newest one that defines its name stands for it.
    heading = re.compile(rf"\s*class {re.escape(definition.__name__)}\b")
    cells = (name for name in reversed(list(linecache.cache)) if not Path(name).is_file())
    return next((name for name in cells if any(map(heading.match, linecache.getlines(name)))), None)


def _texts(files: Iterable[str]) -> Iterator[tuple[str, str]]:
    """Each file's name without its folder, numbered if it repeats, and its text."""
    names: list[str] = []
    for file in files:
        linecache.checkcache(file)
        if text := "".join(linecache.getlines(file)):
            names.append(name := Path(file).name if Path(file).is_file() else "cell")
            yield name if names.count(name) == 1 else f"{name} ({names.count(name)})", text


def _commit(folder: Path) -> tuple[str, bool]:
    """The commit of the repository around a folder, and whether its tracked files have changed."""
    command = ["git", "--no-optional-locks", "status", "--porcelain=2", "--branch", "-uno"]
    try:
        status = subprocess.run(command, cwd=folder, capture_output=True, timeout=_SECONDS_FOR_GIT)
    except (OSError, subprocess.TimeoutExpired):
        return "", False
    commit = re.search(rb"^# branch\.oid ([0-9a-f]+)$", status.stdout, re.MULTILINE)
    is_dirty = bool(re.search(rb"^[^#]", status.stdout, re.MULTILINE))
    return (commit[1].decode(), is_dirty) if commit else ("", False)
