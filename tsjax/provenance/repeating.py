"""A folder's last command again, for a sweep that is given nothing but that folder."""

from collections.abc import Callable
from pathlib import Path

from tsjax.data import BENCHMARKS
from tsjax.errors import UserError
from tsjax.paths import expanded_path
from tsjax.provenance.call import Call
from tsjax.provenance.paths import restored
from tsjax.spec.labels import place_digest
from tsjax.store.commands import Command, read_commands
from tsjax.store.folder import COMMANDS, SOURCE, RunFolder
from tsjax.store.storage import DamagedError


def repeated(call: Call, out: str | Path | None, say: Callable[[str], None]) -> tuple[Call, Path]:
    """The call to carry out, and the directory that its relative paths start from.

    A folder may come from anyone. So its record runs the user's files, or submits jobs, only where
    the folder still lies in the place that it was recorded in. Its copies of the files never run.
    """
    if not call.is_bare or out is None:
        return call, Path.cwd()
    if not ((folder := RunFolder(out)).is_run() or folder.has_lost_manifest()):
        return call, Path.cwd()
    try:
        commands = read_commands(folder)
    except DamagedError as error:
        raise DamagedError(f"{error} Give the whole command.") from error
    if not commands:
        raise UserError(
            f"{folder.path} has no record of a command, since an earlier release made it or "
            f"{COMMANDS} is missing. Give the sweep's whole command once more."
        )
    last, place = commands[-1], folder.path.resolve()
    try:
        again = Call.from_arguments(*restored([last.arguments, last.text], folder.path))
    except TypeError as error:
        raise DamagedError(
            f"{folder.path / COMMANDS} is damaged. Give the whole command."
        ) from error
    nearby = (Path.cwd().resolve(), *place.parents)
    directory = next((path for path in nearby if place_digest(path) == last.directory), None)
    if need := _need(last, again, place, directory):
        raise UserError(f"The last command of {folder.path} needs {need}. It was:\n  {again.text}")
    say(f"Repeating: {again.text}")
    return again.amended(call), directory or Path.cwd()


def _need(last: Command, call: Call, place: Path, directory: Path | None) -> str | None:
    """What keeps the command from being repeated, if anything does."""
    if last.lacks:
        return f"its {' and '.join(last.lacks)} from Python, so repeat the call there"
    code, has_moved = call.code_files(), place_digest(place) != last.folder
    if has_moved and (code or call.slurm):
        what = f"runs {', '.join(map(str, code))}" if code else "submits jobs"
        return f"to be typed again, since it {what} and the folder has moved"
    names = {"demo", *map(str.casefold, BENCHMARKS)}
    data = [expanded_path(text) for text in call.data_files() if text.casefold() not in names]
    for file in (*code, *data):
        if not (directory or has_moved or file.is_absolute()):
            return f"{file}, so run it from the directory that it was first run in"
        if not (path := (directory or Path.cwd()) / file).exists():
            copy = f" {SOURCE}/ in the run folder has a copy of its text" * (file in code)
            return f"{file}, which is not there.{copy}".removesuffix(".")
        if file in code and path.resolve().is_relative_to(place):
            return f"to be typed again, since {file} lies in the run folder"
    return None
