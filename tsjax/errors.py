"""Errors that a user can cure, as opposed to faults in tsjax."""

import difflib
import warnings
from collections.abc import Iterable


class UserError(ValueError):
    """A mistake in the input. The message names the cause and the cure; the CLI exits with 2."""


def unknown(kind: str, name: object, known: Iterable[str]) -> UserError:
    """The error for a name that is not among `known`, pointing at the nearest one."""
    by_folded = {option.casefold(): option for option in known}
    options = list(by_folded.values())
    nearest = difflib.get_close_matches(str(name).casefold(), by_folded, n=1, cutoff=0.5)
    hint = f" Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""
    if nearest and len(options) > 16:
        return UserError(f"Unknown {kind} {name!r}.{hint}")
    listed = ", ".join(options[:40]) + (", ..." if len(options) > 40 else "")
    return UserError(f"Unknown {kind} {name!r}.{hint} Choose from: {listed}.")


def warn(message: str) -> None:
    """Give a warning once results are safe. Under `-W error` too, it does not raise."""
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        warnings.warn(message, stacklevel=3)
