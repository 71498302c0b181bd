"""Finds the names that the package offers, and describes their members and parameters."""

import collections
import importlib
import inspect
import json
import pkgutil
import re
from pathlib import Path

import flax.linen as nn
import typer

import tsjax
from tsjax.cli import app

ROOT = Path(__file__).parents[2]
# Users are given these, so their members are public but their constructors are not.
_MADE_BY_TSJAX = {
    *("Backtest", "Dataset", "Fit", "Forecast", "Plan", "Predictions", "Predictor", "Record"),
    *("Solver", "Status", "Trial"),
}


def released():
    """The names in `released-names.txt`, by module."""
    names = collections.defaultdict(set)
    for line in (ROOT / "tests/fixtures/released-names.txt").read_text().splitlines():
        module, _, listed = line.partition(":")
        names[module] |= set(listed.split())
    return names


def offered():
    """The names in an `__all__`, a page of the docs, a notebook or a config, by module."""
    names = collections.defaultdict(set)
    packages = (info.name for info in pkgutil.walk_packages(tsjax.__path__, "tsjax.") if info.ispkg)
    for package in ("tsjax", *packages):
        names[package] |= set(getattr(importlib.import_module(package), "__all__", ()))
    for text in _texts():
        paths = re.findall(r"\btsjax(?:\.\w+)+", text)
        for module, imported in re.findall(r"from (tsjax[\w.]*) import (\w+(?:, \w+)*)", text):
            for name in imported.split(", "):
                used = re.findall(rf"(?<![\w.]){name}(\.\w+)", text)
                paths += [f"{module}.{name}{member}" for member in ("", *used)]
        for path in paths:
            module, _, name = path.rpartition(".")
            if inspect.ismodule(_found(module)) and _found(path) is not None:
                names[module].add(name)
    return names


def _texts():
    for path in (ROOT / "README.md", *ROOT.glob("docs/**/*.md"), *ROOT.glob("configs/**/*.py")):
        yield path.read_text()
    for path in ROOT.glob("notebooks/*.ipynb"):
        yield "\n".join("".join(cell["source"]) for cell in json.loads(path.read_text())["cells"])


def _found(path):
    try:
        return find(path)
    except (AttributeError, ImportError):
        return None


def find(path):
    """What `from module import name` gives, or a member of that."""
    found = tsjax
    for name in path.split(".")[1:]:
        if inspect.ismodule(found) and not hasattr(found, name):
            found = importlib.import_module(f"{found.__name__}.{name}")
        else:
            found = getattr(found, name)
    return found


def members(kind):
    """The public methods, properties, fields and instance attributes that tsjax gives a class."""
    names = set()
    for base in kind.__mro__:
        if base.__module__.startswith("tsjax"):
            names |= {*vars(base), *inspect.get_annotations(base)}
            for targets in re.findall(r"^ +(self\..*?)(?::.*?)? = ", inspect.getsource(base), re.M):
                names |= set(re.findall(r"self\.(\w+)", targets))
    if issubclass(kind, nn.Module):
        names -= {"name", "parent", "scope"}
    special = {"__call__", "__getitem__", "__iter__", "__len__"}
    return sorted(name for name in names if not name.startswith("_") or name in special)


def parameters(function):
    """The names in order, with `*` before the keyword-only ones and `=` after the optional ones."""
    written = []
    is_module = inspect.isclass(function) and issubclass(function, nn.Module)
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind is parameter.VAR_KEYWORD:
            written.append("**")
        elif parameter.kind is parameter.VAR_POSITIONAL:
            written += ["...", "*"]
        elif name != "self" and not (is_module and name in ("parent", "name")):
            if parameter.kind is parameter.KEYWORD_ONLY and "*" not in written:
                written.append("*")
            written.append(name if parameter.default is parameter.empty else f"{name}=")
    return written


def commands():
    """The flags of each command. A positional argument is named by its place."""
    found = {}
    for name, command in typer.main.get_command(app).commands.items():
        options = [p for p in command.params if p.param_type_name == "option"]
        flags = sorted(flag for p in options for flag in (*p.opts, *p.secondary_opts))
        found[name] = [*map("<{}>".format, range(len(command.params) - len(options))), *flags]
    return found


def interface():
    """The `members` of each released class, the `parameters` of each callable, and the flags."""
    described, seen = {}, []
    paths = [f"{module}.{name}" for module, names in released().items() for name in names]
    for path in sorted(paths, key=lambda path: (path.count("."), path)):
        thing = find(path)
        is_ours = str(getattr(thing, "__module__", "")).startswith("tsjax")
        if not (is_ours and callable(thing)) or any(thing is other for other in seen):
            continue
        seen.append(thing)
        if not inspect.isclass(thing):
            described[f"call {path}"] = parameters(thing)
            continue
        described[f"class {path}"] = members(thing)
        if thing.__name__ not in _MADE_BY_TSJAX and not issubclass(thing, BaseException):
            described[f"call {path}"] = parameters(thing)
        for name in members(thing):
            if inspect.isroutine(method := getattr(thing, name, None)) and callable(method):
                described[f"call {path}.{name}"] = parameters(method)
    described |= {f"command {name}": flags for name, flags in commands().items()}
    return {key: " ".join(words) for key, words in described.items() if words}
