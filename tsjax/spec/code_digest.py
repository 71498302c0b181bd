"""Digests of a user's model or loss, so that an edit to it never meets a stale result."""

import ast
import contextlib
import dataclasses
import functools
import hashlib
import inspect
import textwrap
import types
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import numpy as np

from tsjax.spec import code_parts
from tsjax.spec.own_files import is_users


def code_digest(code: Any, source: bool = False, narrow: bool = False) -> str:
    """A digest of a class or callable and of all that it uses of the user's code.

    By default it is of the bytecode, which is what runs even if the file has changed since. That
    differs between versions of Python, whereas the digest of the `source` does not. A `narrow`
    digest is that of earlier releases, which saw only the code's own package, and less of that.
    """
    return _digest(_Walk(_home(code), source, narrow), code)


def model_digest(model: Any, narrow: bool = False) -> str:
    """The digests of a model's bytecode and of its source, joined by a dot."""
    return ".".join(code_digest(model, source, narrow) for source in (False, True))


def optimiser_digest(optimiser: Any, narrow: bool = False) -> str:
    """Also of the finished transformations that it uses, which hold their settings in closures."""
    home = "" if _home(optimiser) == "optax" else _home(optimiser)
    return _digest(_Walk(home, False, narrow, deep=True), optimiser)


def definitions(code: Any) -> list[type | types.FunctionType]:
    """The user's classes and functions that the digest of this code covers."""
    walk = _Walk(_home(code), source=False, narrow=False)
    _digest(walk, code)
    met = (thing for thing in walk.seen.values() if callable(thing) and walk.is_own(thing))
    unwrapped = (thing if isinstance(thing, type) else inspect.unwrap(thing) for thing in met)
    return [thing for thing in unwrapped if isinstance(thing, type | types.FunctionType)]


def _digest(walk: "_Walk", code: Any) -> str:
    lines = list(walk.describe(code))
    if walk.state:  # A function may have read it before the one that writes it was met.
        lines = list(dataclasses.replace(walk, seen={}).describe(code))
    return hashlib.sha256("\n".join(lines).encode()).hexdigest()[:10]


def _written(thing: Any) -> Any:
    """The user's own code, for a class that `from_torch` made of it."""
    is_made = isinstance(thing, type) and "written_as" in vars(thing)
    return thing.written_as if is_made else thing


def _home(code: Any) -> str:
    code = _written(code)
    return package_of(code.func if isinstance(code, functools.partial) else code)


def package_of(thing: Any) -> str:
    name = (
        thing.__name__ if isinstance(thing, types.ModuleType) else getattr(thing, "__module__", "")
    )
    return str(name).partition(".")[0]


@dataclasses.dataclass
class _Walk:
    home: str
    source: bool
    narrow: bool
    deep: bool = False
    seen: dict[int, Any] = dataclasses.field(default_factory=dict)
    state: set[tuple[str, str]] = dataclasses.field(default_factory=set)
    """The file and the name of each outer variable that the code writes to."""

    def is_own(self, thing: Any) -> bool:
        package = package_of(thing)
        return package == self.home or (not self.narrow and is_users(package))

    def describe(self, thing: Any) -> Iterator[str]:
        thing = _written(thing)
        if isinstance(thing, bool | int | float | complex | str | bytes | np.dtype | None):
            yield repr(thing)
        elif isinstance(thing, jax.Array) and jax.dtypes.issubdtype(
            thing.dtype, jax.dtypes.prng_key
        ):
            yield from self.describe(jax.random.key_data(thing))
        elif isinstance(thing, np.ndarray | np.generic | jax.Array):
            yield hashlib.sha256(np.asarray(thing).tobytes()).hexdigest()
        elif isinstance(thing, tuple) or id(thing) not in self.seen:
            self.seen[id(thing)] = thing  # Held, so that nothing else can take its id.
            further = [] if self.narrow else code_parts.further_parts(thing, self.is_own)
            for part in [*self._parts(thing), *further]:
                yield from self.describe(part)

    def _parts(self, thing: Any) -> list[Any]:
        if isinstance(thing, tuple | list):
            return list(thing)
        if isinstance(thing, set | frozenset):
            return sorted(map(repr, thing))
        if isinstance(thing, Mapping):
            return [part for item in thing.items() for part in item]
        if isinstance(thing, functools.partial):
            return [thing.func, *thing.args, thing.keywords]
        if isinstance(thing, types.MethodType):
            return [thing.__func__, thing.__self__]
        if isinstance(thing, types.ModuleType):
            return [thing.__name__]
        if not self.is_own(thing):
            # A library's function counts by its name, and by the numbers that it was made with.
            made_with = [cell.cell_contents for cell in getattr(thing, "__closure__", None) or ()]
            numbers = [value for value in made_with if isinstance(value, int | float | str)]
            name = getattr(thing, "__qualname__", type(thing).__name__)
            if self.deep and not isinstance(thing, type):
                return [name, *made_with, *getattr(thing, "__dict__", {}).values()]
            return [name, *numbers]
        if isinstance(thing, type):
            return self._class_parts(thing)
        if isinstance(function := inspect.unwrap(thing), types.FunctionType):
            return [part for one in (function, *self._wrappers(thing)) for part in self._of(one)]
        return [type(thing), getattr(thing, "__dict__", None)]

    def _class_parts(self, kind: type) -> list[Any]:
        fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
        # A class that was pickled for a node has another `dataclasses.MISSING`.
        made = [field.default_factory for field in fields if callable(field.default_factory)]
        members = [
            member
            for name, member in sorted(vars(kind).items())
            if name == "__call__"
            or (not name.startswith("__") and (callable(member) or name[0] != "_"))
            if not (name == "search_space" and isinstance(member, Mapping))  # No trial reads it.
        ]
        return [*kind.__bases__, *made, *members]

    def _wrappers(self, thing: Any) -> Iterator[types.FunctionType]:
        """Those around a function that the user's own decorators made."""
        while not self.narrow and hasattr(thing, "__wrapped__"):
            module = getattr(thing, "__globals__", {}).get("__name__", "tsjax")
            if self.is_own(types.ModuleType(module)):
                yield thing
            thing = thing.__wrapped__

    def _of(self, function: types.FunctionType) -> list[Any]:
        """A function's text, its defaults, and the outer values that it uses."""
        blocks = list(code_parts.blocks(function.__code__))
        names = sorted({name for block in blocks for name in block.co_names})
        outer = [
            (name, function.__globals__[name]) for name in names if name in function.__globals__
        ]
        for name, cell in zip(
            function.__code__.co_freevars, function.__closure__ or (), strict=True
        ):
            with contextlib.suppress(ValueError):
                outer.append((name, cell.cell_contents))
        used = [self._unless_state(function, name, value) for name, value in outer]
        modules = [m for m in used if isinstance(m, types.ModuleType) and self.is_own(m)]
        for module in modules:
            members = [vars(module)[name] for name in names if name in vars(module)]
            used += members
            inner = (m for m in members if isinstance(m, types.ModuleType) and self.is_own(m))
            modules += [] if self.narrow else [m for m in inner if m not in modules]
        return [self._text(function, blocks), function.__defaults__, function.__kwdefaults__, *used]

    def _unless_state(self, function: types.FunctionType, name: str, value: Any) -> Any:
        """What the code itself writes to is no part of it, or running it would count as an edit."""
        if self.narrow or isinstance(value, types.ModuleType | type):
            return value
        if code_parts.is_written(function.__code__, name, value):
            self.state.add((function.__code__.co_filename, name))
        return () if (function.__code__.co_filename, name) in self.state else value

    def _text(self, function: types.FunctionType, blocks: list[types.CodeType]) -> str:
        if self.source:
            with contextlib.suppress(OSError, SyntaxError):
                return ast.unparse(ast.parse(textwrap.dedent(inspect.getsource(function))))
        constants = [
            c for block in blocks for c in block.co_consts if not isinstance(c, types.CodeType)
        ]
        # A set's order changes from one process to the next.
        ordered = [sorted(map(repr, c)) if isinstance(c, frozenset) else c for c in constants]
        return repr([ordered, [(block.co_code, block.co_names) for block in blocks]])
