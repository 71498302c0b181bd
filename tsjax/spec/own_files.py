"""Runs a user's Python file: a config, or one that a reference like `FILE.py:Class` names."""

import contextlib
import functools
import importlib
import runpy
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from tsjax.errors import UserError
from tsjax.wording import listed

# They are no user's code, even where they are run from a clone.
_FRAMEWORKS = {"tsjax", "jax", "jaxlib", "flax", "optax", "numpy", "torch"}

_neighbours: dict[Path, dict[str, Path | None]] = {}
"""For each file that was run, the modules that it imported from its folder, with their files."""


def is_users(package: str) -> bool:
    """Whether the top-level package of this name is a user's own code, and no installed library."""
    if package in {"", "None", *_FRAMEWORKS} or package in sys.stdlib_module_names:
        return False
    if package == "__main__" or package not in sys.modules:
        return True
    module = vars(sys.modules[package])
    place = next(iter(module.get("__path__", ())), module.get("__file__"))
    return place is not None and not _holds_libraries(Path(place).parent)


@functools.cache
def _holds_libraries(folder: Path) -> bool:
    return folder.name.endswith("-packages") or any(folder.glob("*.dist-info"))


def split_reference(text: object) -> tuple[Path, str] | None:
    """The file and the name in `FILE.py:name`. The name may be empty. None for any other value."""
    if not isinstance(text, str):
        return None
    file, colon, name = (f"{text}:" if text.endswith(".py") else text).rpartition(":")
    return (Path(file).expanduser(), name) if colon and file.endswith(".py") else None


def dereferenced(value: Any, kind: str) -> Any:
    """What a reference like `FILE.py:name` stands for. Any other value is returned as it is."""
    reference = split_reference(value)
    return defined_in(*reference, kind) if reference else value


def defined_in(file: Path, name: str, kind: str) -> Any:
    """Run a file as it is on disk now, and return what it calls `name`. `kind` is for messages."""
    if not file.is_file():
        raise UserError(f"There is no file {file} to take the {kind} from.")
    file = file.absolute()
    package: list[str] = []
    while (file.parents[len(package)] / "__init__.py").is_file():
        package.append(file.parents[len(package)].name)
    module = ".".join([*reversed(package), file.stem]) if package else "<run_path>"
    with running(file, file.parents[len(package)]):
        defined = runpy.run_path(str(file), run_name=module)
    if name not in defined:
        own = [k for k, v in defined.items() if getattr(v, "__module__", None) == module]
        raise UserError(
            f"{file.name} defines {listed(own) or 'nothing'}{f', but no {name!r}' * bool(name)}. "
            f"Name the {kind} as {file.name}:NAME."
        )
    return defined[name]


@contextlib.contextmanager
def running(file: Path, root: Path | None = None) -> Iterator[None]:
    """Within the block, the file's neighbours can be imported, and so can what lies in `root`.

    Neighbours are read afresh each time, so that an edit counts even in a notebook. Their folder
    stays at the end of the import path, where a late import or a Slurm job finds it.
    """
    folders = list(dict.fromkeys(path.resolve() for path in (file.parent, root or file.parent)))
    for name in {name for modules in _neighbours.values() for name in modules}:
        sys.modules.pop(name, None)
    importlib.invalidate_caches()
    before, wrote_bytecode = set(sys.modules), sys.dont_write_bytecode
    sys.path[:0] = map(str, folders)
    # Python would take cached bytecode for a file that was edited within the same second.
    sys.dont_write_bytecode = True
    try:
        yield
    except UserError:
        raise
    except (Exception, SystemExit) as error:
        raise UserError(f"{file} failed with {type(error).__name__}: {error}") from error
    finally:
        sys.dont_write_bytecode = wrote_bytecode
        _neighbours[file.resolve()] = dict(_imported_from(folders, set(sys.modules) - before))
        for folder in map(str, folders):
            with contextlib.suppress(ValueError):
                sys.path.remove(folder)
            sys.path += [folder] * (folder not in sys.path)


def _imported_from(folders: list[Path], names: set[str]) -> Iterator[tuple[str, Path | None]]:
    """Those of the modules that are Python source in the folders. A bare package has no file."""
    for name in sorted(names):
        if is_users(name.partition(".")[0]):
            module = getattr(sys.modules[name], "__dict__", {})
            file = module.get("__file__")
            place = Path(file or next(iter(module.get("__path__", ())), "/")).resolve()
            if any(map(place.is_relative_to, folders)) and (not file or place.suffix == ".py"):
                yield name, place if file else None


def files_behind(file: Path) -> list[Path]:
    """A file that was run, and the neighbours that it imported."""
    return [file.resolve(), *filter(None, _neighbours.get(file.resolve(), {}).values())]
