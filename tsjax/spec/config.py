"""Settings as users give them: config files, flags, and the checks on their values."""

import ast
import math
import numbers
import os
import re
import runpy
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, get_args

from ml_collections import ConfigDict

from tsjax.errors import UserError, unknown
from tsjax.spec.own_files import running, split_reference
from tsjax.spec.settings import Metric, PlugIn, Precision, Settings, default_config
from tsjax.spec.studies import config_file
from tsjax.train.schedule import RateShape
from tsjax.wording import quoted

_MOST_IN_A_RANGE = 100_000
_LARGEST_WHOLE = 2**63 - 1
ALIASES = {
    "model.name": "model",
    "loss.name": "loss",
    "epochs": "train.epochs",
    "batch_size": "train.batch_size",
    "patience": "train.patience",
    "dropout": "model.dropout",
    "optimizer": "train.optimizer",
}
CHOICES = {
    "precision": get_args(Precision),
    "train.monitor": get_args(Metric),
    "train.schedule": get_args(RateShape),
    "closed_form": get_args(PlugIn),
}


def flatten(config: Mapping[str, Any] | ConfigDict, prefix: str = "") -> Settings:
    """Nested settings under their dotted, canonical names. Each variant is flattened apart."""
    flat: Settings = {}
    for key, value in config.items():
        name = f"{prefix}{key}"
        if name == "variants":
            if not is_mapping(value) or not all(map(is_mapping, value.values())):
                raise UserError("`variants` must map each variant's name to its settings.")
            flat[name] = {str(label): flatten(variant) for label, variant in value.items()}
        elif is_mapping(value) and name != "metrics":
            flat |= flatten(value, f"{name}.")
        else:
            flat[ALIASES.get(name, name)] = value
    return flat


def is_mapping(value: object) -> bool:
    return isinstance(value, Mapping | ConfigDict)


COMMON = flatten(default_config())
"""The settings that every model has, and their defaults."""


def read_config(path: str | Path) -> Settings:
    """Run a config file or the study of this name, and return the settings of its `get_config()`.

    The file can import those beside it.
    """
    file = config_file(path)
    if file.suffix != ".py":
        raise UserError(f"{path} is not a Python config file. To train on it, use --data {path}.")
    with running(file):
        get_config = runpy.run_path(str(file.absolute())).get("get_config")
        config = get_config() if get_config else None
    if not isinstance(config, Mapping | ConfigDict):
        raise UserError(f"{path} must define get_config(), returning a ConfigDict or a dict.")
    return flatten(config)


def parse_values(text: str) -> list[Any]:
    """The comma-separated values of a flag. Brackets group: `(1,2),(3,4)` is two values."""
    file, name = split_reference(text) or ("", "")
    # A file's path may hold a comma. Unlike Path, os.path accepts a list too long for a file name.
    if "," not in name and os.path.isfile(file):  # noqa: PTH113
        return [text]
    parts, depth = [""], 0
    for character in text:
        depth += (character in "([") - (character in ")]")
        if character == "," and depth == 0:
            parts.append("")
        else:
            parts[-1] += character
    return [_parse(part.strip()) for part in parts if part.strip()]


def _parse(text: str) -> Any:
    words = {"true": True, "false": False}
    try:
        return words[text.lower()] if text.lower() in words else ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return text


def spread(name: str, value: Any) -> list[Any]:
    """The values of an inclusive range such as `1..200` or `24..168..24`, or else `[value]`."""
    if not (isinstance(value, str) and ".." in value and re.fullmatch(r"[-+\d.e ]+", value)):
        return [value]
    parts = [part.strip() for part in value.split("..")]
    if len(parts) > 3 or not all(part.isdecimal() for part in parts):
        raise UserError(
            f"{name} has the range {quoted(value)}. A range is FIRST..LAST or FIRST..LAST..STEP, "
            "in whole numbers. List other values with commas."
        )
    first, last, step = (*map(int, parts), 1)[:3]
    if first > last or not step:
        raise UserError(f"The range {value} of {name} must rise, in steps of 1 or more.")
    if (last - first) // step >= _MOST_IN_A_RANGE:
        raise UserError(
            f"The range {value} of {name} has over {_MOST_IN_A_RANGE:,} values. Give fewer."
        )
    return list(range(first, last + 1, step))


def as_tuples(value: Any) -> Any:
    """Lists as tuples at every depth, so that a value can be hashed and compared."""
    return tuple(map(as_tuples, value)) if isinstance(value, list | tuple) else value


def checked(name: str, value: Any, default: Any, choices: tuple[Any, ...] = ()) -> Any:
    """`value` in the type of `default`, or a `UserError` that says what is allowed."""
    value = as_tuples(value.item() if hasattr(value, "item") else value)
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    is_finite = is_number and abs(value) < math.inf  # `math.isfinite` overflows on a huge `int`.
    if choices := choices or CHOICES.get(name, ()):
        if value not in choices:
            raise unknown(f"value of {name}", value, map(str, choices))
    elif isinstance(default, bool):
        if value not in (True, False):
            raise UserError(f"{name} must be true or false, not {value!r}.")
        return bool(value)
    elif isinstance(default, int):
        if not (is_finite and value == int(value)):
            raise UserError(f"{name} must be a whole number, not {value!r}.")
        if abs(value) > _LARGEST_WHOLE:
            raise UserError(f"{name} is over the limit of {_LARGEST_WHOLE:,}. Give a smaller one.")
        return int(value)
    elif isinstance(default, float):
        if not (is_finite and abs(value) <= sys.float_info.max):
            raise UserError(f"{name} must be a finite number, not {value!r}.")
        return float(value)
    elif default is not None and not isinstance(value, type(default)):
        raise UserError(f"{name} must be like its default, {default!r}, not {value!r}.")
    return value


_Range = tuple[str, Callable[[float], bool]]
_FRACTION: _Range = ("at least 0 and below 1", lambda x: 0 <= x < 1)
_SHARE: _Range = ("between 0 and 1", lambda x: 0 <= x <= 1)
_POSITIVE: _Range = ("above 0", lambda x: x > 0)
_NOT_NEGATIVE: _Range = ("at least 0", lambda x: x >= 0)
_RANGES: dict[str, _Range] = {
    "seed": (f"between 0 and {2**32 - 1}", lambda x: 0 <= x < 2**32),
    **dict.fromkeys(("model.dropout", "model.query_dropout"), _FRACTION),
    **dict.fromkeys(("train.beta1", "train.average"), _FRACTION),
    **dict.fromkeys(("loss.alpha", "loss.weight", "loss.squared"), _SHARE),
    **dict.fromkeys(("train.weight_decay", "loss.beta", "loss.gamma"), _NOT_NEGATIVE),
    **dict.fromkeys(("model.penalty", "train.clip", "train.steps"), _NOT_NEGATIVE),
    "model.weighting": ("between 0 and 2", lambda x: 0 <= x <= 2),
}


def check_range(name: str, value: Any) -> None:
    """For tsjax's own settings: a number is positive unless it has a range of its own."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        allowed, holds = _RANGES.get(name, _POSITIVE)
        if not holds(value):
            raise UserError(f"{name} must be {allowed}, not {value}.")


def positive_whole(name: str, value: Any) -> int:
    """`value` as a whole number above 0, or a `UserError`."""
    check_range(name, number := checked(name, value, 1))
    return number
