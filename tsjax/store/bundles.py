"""The weights of finished trials, stored in bundles: one Orbax checkpoint for many trials.

A checkpoint costs a dozen files however little it holds, and a millisecond for each array. So the
trials' arrays of one name and shape are stacked. A bundle is never edited: to drop some of its
trials, the others are copied to its next edition.
"""

import collections
import contextlib
import uuid
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from tsjax.store import arrays, storage
from tsjax.store.arrays import Arrays
from tsjax.store.storage import DamagedError, StorageError


class Bundles:
    """The folder `weights/`, which holds `NAME/EDITION/` for each bundle."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def add(self, by_trial: dict[str, Arrays], workplace: Path) -> str:
        """Write a new bundle and return its name. A kill leaves its scraps in `workplace`."""
        name = uuid.uuid4().hex[:16]
        checksums = {trial_id: arrays.checksum(named) for trial_id, named in by_trial.items()}
        _write(self.path / name / "1", by_trial, checksums, workplace)
        return name

    def holds(self, name: str, trial_id: str) -> bool:
        """A damaged bundle counts as holding the trial, so that reading it names the damage."""
        try:
            return trial_id in self._contents(self._newest(name))
        except DamagedError:
            return bool(self._editions(name))

    def read(self, name: str, trial_id: str) -> Arrays:
        edition = self._newest(name)
        try:
            entry = self._contents(edition).get(trial_id, {})
            rows = entry.get("rows", {})
            wanted: dict[str, dict[str, int]] = collections.defaultdict(dict)
            for leaf, (shape, _) in rows.items():
                wanted[shape][leaf] = 0
            named = _unstacked(arrays.read(edition, dict(wanted)) if rows else {}, rows, edition)
            if arrays.checksum(named) != entry.get("sha256"):
                raise DamagedError(f"{edition} is damaged (the checksum differs).")
        except DamagedError:
            if edition == self._newest(name):
                raise
            return self.read(name, trial_id)  # A sweep under `--keep` replaced it meanwhile.
        return named

    def sound(self, name: str) -> set[str]:
        """The trials whose weights it gives back as they were written. This reads all of it."""
        edition, found = self._newest(name), set()
        with contextlib.suppress(DamagedError):
            contents, stacks = self._contents(edition), arrays.read(edition)
            return {
                trial_id
                for trial_id, entry in contents.items()
                if arrays.checksum(_unstacked(stacks, entry["rows"], edition)) == entry["sha256"]
            }
        # The damage may spare some trials, or a sweep has replaced this edition meanwhile.
        with contextlib.suppress(DamagedError):
            for trial_id in self._contents(self._newest(name)):
                with contextlib.suppress(DamagedError):
                    self.read(name, trial_id)
                    found.add(trial_id)
        return found

    def drop(self, name: str, trial_ids: Collection[str]) -> None:
        """Only one process may do this at a time.

        A bundle that is damaged, or that the disk has no room to copy, is left as it is.
        """
        edition = self._newest(name)
        with contextlib.suppress(DamagedError, StorageError):
            contents = self._contents(edition)
            kept = {key: entry for key, entry in contents.items() if key not in trial_ids}
            if not kept:
                storage.remove(self.path / name)
            elif len(kept) < len(contents):
                stacks = arrays.read(edition)
                by_trial = {key: _unstacked(stacks, kept[key]["rows"], edition) for key in kept}
                checksums = {key: kept[key]["sha256"] for key in kept}
                _write(edition.with_name(str(int(edition.name) + 1)), by_trial, checksums)
                storage.remove(edition)

    def tidy(self) -> dict[str, list[str]]:
        """Remove what a kill during `drop` left. Returns the bundles that hold each trial."""
        holders = collections.defaultdict(list)
        for left in [*self.path.glob(f"{storage.PARTIAL}*"), *self.path.glob("*/.*")]:
            storage.remove(left)
        for bundle in self.path.glob("[!.]*"):
            for older in self._editions(bundle.name)[:-1]:
                storage.remove(older)
            with contextlib.suppress(DamagedError):
                for trial_id in self._contents(self._newest(bundle.name)):
                    holders[trial_id].append(bundle.name)
        return holders

    def _editions(self, name: str) -> list[Path]:
        """Oldest first."""
        found = [path for path in (self.path / name).glob("*") if path.name.isdecimal()]
        return sorted(found, key=lambda path: int(path.name))

    def _newest(self, name: str) -> Path:
        return (self._editions(name) or [self.path / name / "1"])[-1]

    def _contents(self, edition: Path) -> dict[str, dict[str, Any]]:
        contents = storage.read_json(edition / "contents.json")
        try:
            for entry in contents.values():
                rows = entry["rows"].values()
                if not (entry["sha256"] and all([*map(type, row)] == [str, int] for row in rows)):
                    raise ValueError
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise DamagedError(f"{edition / 'contents.json'} is damaged.") from error
        return contents


def _write(
    path: Path,
    by_trial: dict[str, Arrays],
    checksums: dict[str, str],
    workplace: Path | None = None,
) -> None:
    """The checkpoint's tree is `{shape: {name: stack}}`, with a name's shapes numbered from 0."""
    shapes: dict[str, dict[object, str]] = collections.defaultdict(dict)
    stacks: dict[str, dict[str, list[np.ndarray]]] = collections.defaultdict(dict)
    contents = {}
    for trial_id, named in by_trial.items():
        rows = {}
        for name, array in named.items():
            shape = shapes[name].setdefault((array.shape, array.dtype), str(len(shapes[name])))
            stack = stacks[shape].setdefault(name, [])
            rows[name] = shape, len(stack)
            stack.append(array)
        contents[trial_id] = {"sha256": checksums[trial_id], "rows": rows}
    tree = {shape: {k: np.stack(v) for k, v in named.items()} for shape, named in stacks.items()}
    arrays.write(path, tree, contents, workplace)


def _unstacked(stacks: Any, rows: dict[str, tuple[str, int]], edition: Path) -> Arrays:
    """Copies, so that one trial does not keep the whole bundle in memory."""
    try:
        return {name: np.array(stacks[shape][name][row]) for name, (shape, row) in rows.items()}
    except (KeyError, IndexError, TypeError) as error:
        raise DamagedError(f"{edition} is damaged (an array is missing).") from error
