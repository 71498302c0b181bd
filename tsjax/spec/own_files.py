"""Runs a user's Python file: a config, or one that a reference like `FILE.py:Class` names."""

import ast
import contextlib
import functools
import importlib
import runpy
import sys
from collections.abc import Iterator
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

from tsjax.errors import UserError
from tsjax.paths import expanded_path
from tsjax.wording import listed

# They are no user's code, even where they are run from a clone.
_FRAMEWORKS = {"tsjax", "jax", "jaxlib", "flax", "optax", "numpy", "torch"}

_MOST_LEVELS = 3

_left_on_path: set[str] = set()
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
    return (expanded_path(file), name) if colon and file.endswith(".py") else None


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
    with running(file, file.parents[len(package)], *_repository_of(file)):
        defined = runpy.run_path(str(file), run_name=module)
    if name not in defined:
        own = [k for k, v in defined.items() if getattr(v, "__module__", None) == module]
        raise UserError(
            f"{file.name} defines {listed(own) or 'nothing'}{f', but no {name!r}' * bool(name)}. "
            f"Name the {kind} as {file.name}:NAME."
        )
    return defined[name]


def _repository_of(file: Path) -> list[Path]:
    """The nearest folder above the file that has what it imports, and nothing else provides.

    Research code is run from its repository's root, so `models/a.py` may import `layers.b`.
    """
    try:
        nodes = list(ast.walk(ast.parse(file.read_bytes())))
    except (OSError, SyntaxError, ValueError):
        return []  # Running it reports that.
    modules = [n.module or "" for n in nodes if isinstance(n, ast.ImportFrom) and not n.level]
    modules += [alias.name for n in nodes if isinstance(n, ast.Import) for alias in n.names]
    names = {module.partition(".")[0] for module in modules} - sys.stdlib_module_names

    def holds(folder: Path, name: str) -> bool:
        return (folder / f"{name}.py").is_file() or any((folder / name).glob("**/*.py"))

    wanted = [name for name in names if not (_is_installed(name) or holds(file.parent, name))]
    above = file.parents[1 : 1 + _MOST_LEVELS]
    return [folder for folder in above if any(holds(folder, name) for name in wanted)][:1]


def _is_installed(package: str) -> bool:
    libraries = [entry for entry in sys.path if _holds_libraries(Path(entry))]
    return package in _FRAMEWORKS or PathFinder.find_spec(package, libraries) is not None


@contextlib.contextmanager
def running(file: Path, *roots: Path) -> Iterator[None]:
    """Within the block, the file's neighbours can be imported, and so can what lies in `roots`.

    Neighbours are read afresh each time, so that an edit counts even in a notebook. Their folder
    stays at the end of the import path, where a late import or a Slurm job finds it.
    """
    folders = list(dict.fromkeys(path.resolve() for path in (file.parent, *roots)))
    for name in {name for modules in _neighbours.values() for name in modules}:
        sys.modules.pop(name, None)
    importlib.invalidate_caches()
    before, wrote_bytecode = set(sys.modules), sys.dont_write_bytecode
    # Another repository's package would win over a folder of that name without `__init__.py`.
    others = [entry for entry in sys.path if entry in _left_on_path and roots]
    sys.path[:] = [*map(str, folders), *(entry for entry in sys.path if entry not in others)]
    # Python would take cached bytecode for a file that was edited within the same second.
    sys.dont_write_bytecode = True
    try:
        yield
    except UserError:
        raise
    except (Exception, SystemExit) as error:
        lacks_torch = isinstance(error, ModuleNotFoundError) and error.name == "torch"
        cure = ". PyTorch is an extra: pip install 'tsjax[torch]'" * lacks_torch
        raise UserError(f"{file} failed with {type(error).__name__}: {error}{cure}") from error
    finally:
        sys.dont_write_bytecode = wrote_bytecode
        _neighbours[file.resolve()] = dict(_imported_from(folders, set(sys.modules) - before))
        for folder in map(str, folders):
            with contextlib.suppress(ValueError):
                sys.path.remove(folder)
            if folder not in sys.path:
                sys.path.append(folder)
                _left_on_path.add(folder)
        sys.path += [entry for entry in others if entry not in sys.path]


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
