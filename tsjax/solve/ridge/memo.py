"""Caches for the methods of objects that hold large arrays."""

import functools
import weakref
from collections.abc import Callable
from typing import Any, TypeVar

Result = TypeVar("Result")


def remembered(method: Callable[..., Result], most: int | None) -> Callable[..., Result]:
    """A cache that its object can hold, and still be freed the moment it is let go."""
    weak: Any = weakref.WeakMethod(method)
    return functools.lru_cache(most)(lambda *arguments: weak()(*arguments))
