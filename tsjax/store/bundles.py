"""The weights of finished trials, stored in bundles: one Orbax checkpoint for many trials.

A checkpoint costs a dozen files and tens of milliseconds however little it holds. A bundle is never
edited. To drop some of its trials, the others are copied to its next edition.
"""

import collections
import contextlib
import uuid
from collections.abc import Collection
from pathlib import Path
from typing import Any

from tsjax.store import arrays, storage
from tsjax.store.arrays import Arrays
from tsjax.store.storage import DamagedError


class Bundles:
    """The folder `weights/`, which holds `NAME/EDITION/` for each bundle."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def add(self, by_trial: dict[str, Arrays], workplace: Path) -> str:
        """Write a new bundle and return its name. A kill leaves its scraps in `workplace`."""
        name = uuid.uuid4().hex[:16]
        contents = {
            trial_id: {"sha256": arrays.checksum(own), "names": list(own)}
            for trial_id, own in by_trial.items()
        }
        tree = {trial_id: own for trial_id, own in by_trial.items() if own}
        arrays.write(self.path / name / "1", tree, contents, workplace)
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
            wanted = dict.fromkeys(entry.get("names", ()), 0)
            own = arrays.read(edition, {trial_id: wanted}).get(trial_id, {}) if wanted else {}
            if arrays.checksum(own) != entry.get("sha256"):
                raise DamagedError(f"{edition} is damaged (the checksum differs).")
        except DamagedError:
            if edition == self._newest(name):
                raise
            return self.read(name, trial_id)  # A sweep under `--keep` replaced it meanwhile.
        return own

    def drop(self, name: str, trial_ids: Collection[str]) -> None:
        """Only one process may do this at a time. A damaged bundle is left as it is."""
        edition = self._newest(name)
        with contextlib.suppress(DamagedError):
            contents = self._contents(edition)
            kept = {key: entry for key, entry in contents.items() if key not in trial_ids}
            if not kept:
                storage.remove(self.path / name)
            elif len(kept) < len(contents):
                tree = {key: own for key, own in arrays.read(edition).items() if key in kept}
                arrays.write(edition.with_name(str(int(edition.name) + 1)), tree, kept)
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
        if not isinstance(contents, dict) or not all(
            isinstance(entry, dict) and isinstance(entry.get("names"), list)
            for entry in contents.values()
        ):
            raise DamagedError(f"{edition / 'contents.json'} is damaged.")
        return contents
