"""Gives each model, loss and optimiser of one sweep the name that its trials will have."""

import itertools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from tsjax.errors import unknown
from tsjax.spec.labels import Kept
from tsjax.spec.own_code import Digests, Kind, Piece
from tsjax.spec.own_files import defined_in, split_reference


class OwnNames:
    """Two pieces of code never share a name. The second of them gets a number."""

    def __init__(self, kept: Kept, say: Callable[[str], None], digests: Digests) -> None:
        self._kept, self._say, self._digests = kept, say, digests
        self._taken: dict[Piece, Any] = {}
        self._referenced: dict[tuple[Kind, Path, str], str] = {}
        self.files: dict[str, Path] = {}
        """By piece: the file of those that were given as `FILE.py:name`."""

    def name(self, kind: Kind, given: Any) -> str:
        """The name of a known piece, of a reference to a file, or of the code itself."""
        if reference := split_reference(given):
            key = kind, reference[0].resolve(), reference[1]
            if key not in self._referenced:
                self._referenced[key] = self._from_file(kind, *reference)
            return self._referenced[key]
        if not isinstance(given, str | int | float):
            return self._registered(kind, given, lambda piece: True)
        known = dict.fromkeys([*kind.built_in, *kind.registered])
        for name in (given, str(given).lower().replace("-", "_")):
            if name in known:
                if (code := kind.own(str(name))) is not None:
                    self._taken.setdefault(Piece(kind, str(name)), code)
                return str(name)
        raise unknown(kind.noun, given, known)

    def _from_file(self, kind: Kind, file: Path, attribute: str) -> str:
        """A folder's earlier piece of that name from another file is a rival, and not an edit."""
        code, kept = defined_in(file, attribute, kind.noun), self._kept

        def is_its_own(piece: Piece) -> bool:
            digest = kept.code.get(str(piece))
            is_its_file = kept.places(file) & {*kept.code_files.get(str(piece), ())}
            return bool(is_its_file or (digest and kind.is_same(digest, code)))

        numbered = [Piece(kind, name) for name in _names(kind, code, len(kept.code))]
        if known := [piece for piece in numbered if is_its_own(piece) and piece not in self._taken]:
            name = self._registered(kind, code, known.__contains__)
        else:
            name = self._registered(kind, code, lambda piece: str(piece) not in kept.code_files)
        if name != (usual := numbered[0].name) and name not in kind.built_in:
            self._say(f"Another {kind.noun} is called {usual}, so {file}:{attribute} is {name}.")
        self.files[str(Piece(kind, name))] = file.resolve()
        return name

    def _registered(self, kind: Kind, code: Any, may_take: Callable[[Piece], bool]) -> str:
        free = filter(may_take, (Piece(kind, name) for name in _names(kind, code)))
        piece = next(piece for piece in free if self._taken.setdefault(piece, code) is code)
        name = kind.register(code, piece.name)
        self._digests.of(Piece(kind, name))
        return name


def _names(kind: Kind, code: Any, most: int | None = None) -> Iterator[str]:
    """The code's usual name, and then at `most` so many with a number."""
    usual = kind.usual_name(code)
    numbered = (f"{usual}_{number}" for number in itertools.count(2))
    return itertools.chain([usual], itertools.islice(numbered, most))
