"""Package attributes that are imported on first use, so that `--help` does not wait for JAX."""

import importlib.util
from collections.abc import Callable
from typing import Any


def attributes(package: str, homes: dict[str, list[str]]) -> Callable[[str], Any]:
    """A package's `__getattr__`: the names that `homes` lists by module, and its own modules."""

    def find(name: str) -> Any:
        for module, names in homes.items():
            if name in names:
                return getattr(importlib.import_module(module), name)
        is_public = name.isidentifier() and not name.startswith("_")
        if is_public and importlib.util.find_spec(f"{package}.{name}"):
            return importlib.import_module(f"{package}.{name}")
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return find
