"""A digest of a user's model or loss, so that an edit to it never meets a stale result."""

import functools
import hashlib
import inspect
import types
from collections.abc import Iterator
from typing import Any


def code_digest(*code: Any) -> str:
    """One digest of the given classes and functions, or "" if all are None."""
    roots = [root for root in code if root is not None]
    if not roots:
        return ""
    seen: set[int] = set()
    text = "\n".join(part for root in roots for part in _describe(root, _home(root), seen))
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def _home(thing: Any) -> str:
    """The top-level package, or script, that defines a thing."""
    defined = thing.func if isinstance(thing, functools.partial) else thing
    return str(getattr(defined, "__module__", "")).partition(".")[0]


def _describe(thing: Any, home: str, seen: set[int]) -> Iterator[str]:
    """The source of a class or function, and of what it refers to in the same package."""
    if isinstance(thing, bool | int | float | str):
        yield repr(thing)
    elif isinstance(thing, tuple | list):
        for item in thing:
            yield from _describe(item, home, seen)
    elif isinstance(thing, functools.partial):
        yield from _describe([thing.func, thing.args, *sorted(thing.keywords.items())], home, seen)
    elif id(thing) not in seen and _home(thing) == home:
        seen.add(id(thing))
        if isinstance(thing, type):
            members = [member for _, member in sorted(vars(thing).items()) if callable(member)]
            yield from _describe([*thing.__bases__, *members], home, seen)
        elif isinstance(function := inspect.unwrap(thing), types.FunctionType):
            yield from _describe_function(function, home, seen)


def _describe_function(function: types.FunctionType, home: str, seen: set[int]) -> Iterator[str]:
    if function.__name__.startswith("__") and function.__name__ != "__call__":
        return  # Dataclasses generate these, and a field's default is a setting anyway.
    try:
        yield inspect.getsource(function)
    except OSError:
        code = function.__code__
        yield code.co_code.hex()
        yield from _describe([*code.co_consts, *code.co_names], home, seen)
    used = inspect.getclosurevars(function)
    yield from _describe(
        [v for _, v in sorted({**used.globals, **used.nonlocals}.items())], home, seen
    )
