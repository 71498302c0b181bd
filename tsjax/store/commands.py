"""The record of how a run was made: its commands, and the text of the user's code."""

import contextlib
import dataclasses
import hashlib
import re
from collections.abc import Mapping
from typing import Any

from tsjax.store import storage
from tsjax.store.folder import COMMANDS, SOURCE, RunFolder
from tsjax.store.storage import DamagedError


@dataclasses.dataclass(frozen=True)
class Command:
    """One sweep into a folder. It holds nothing of the machine, the user or the environment."""

    text: str
    """The command line as it was typed, or the call in Python. `<run>` stands for the folder."""
    arguments: dict[str, Any] = dataclasses.field(repr=False)
    """Those of `tsjax.sweep` that are plain data."""
    lacks: list[str] = dataclasses.field(repr=False)
    """The names of the others, which were objects in Python."""
    directory: str = dataclasses.field(repr=False)
    """A digest of the working directory's path."""
    folder: str = dataclasses.field(repr=False)
    """A digest of the run folder's path."""
    commit: str = ""
    """That of the git repository with the user's code, or else the working directory, if any."""
    is_dirty: bool = False
    """Whether that repository had changes that were not committed."""
    code: dict[str, str] = dataclasses.field(default_factory=dict)
    """The digest of each of the user's models, losses, optimisers and metrics."""
    files: dict[str, str] = dataclasses.field(default_factory=dict)
    """By the name of a config or a file of code: the name of its copy in `source/`."""


def read_commands(folder: RunFolder) -> list[Command]:
    """Oldest first. A folder of an earlier release has none."""
    file = folder.path / COMMANDS
    try:
        commands = [Command(**each) for each in storage.read_json(file)] if file.exists() else []
        like = vars(Command("", {}, [], "", ""))
        if any(
            type(vars(each)[name]) is not type(like[name]) for each in commands for name in like
        ):
            raise TypeError
    except TypeError as error:
        raise DamagedError(f"{file} is damaged.") from error
    return commands


def add_command(folder: RunFolder, command: Command, texts: Mapping[str, str]) -> None:
    """Record a command with the texts of its files. Call this while the folder is `locked`."""
    files = {}
    for name, text in texts.items():
        content = text.encode(errors="backslashreplace")
        plain = re.sub(r"[^\w.-]+", "_", name, flags=re.ASCII)[-80:]
        # With this ending, Python imports no copy and tsjax takes none for a config.
        files[name] = f"{hashlib.sha256(content).hexdigest()[:10]}-{plain}.txt"
        path = folder.path / SOURCE / files[name]
        if not (path.is_file() and path.read_bytes() == content):
            with storage.replacing(path) as scratch:
                scratch.write_bytes(content)
    command, earlier = dataclasses.replace(command, files=files), []
    with contextlib.suppress(DamagedError):  # No result depends on the file.
        earlier = read_commands(folder)
    if earlier[-1:] != [command]:
        storage.write_json(folder.path / COMMANDS, [*map(vars, earlier), vars(command)])


def read_texts(folder: RunFolder, command: Command) -> dict[str, str]:
    """The texts of a command's files, by their names."""
    texts = {}
    for name, copy in command.files.items():
        path = folder.path / SOURCE / str(copy)
        if path.name != copy or path.is_symlink() or not path.is_file():
            raise DamagedError(f"{path} is missing or damaged.")
        texts[name] = path.read_text(encoding="utf-8", errors="replace")
    return texts
