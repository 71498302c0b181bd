"""Writing tables that a spreadsheet can open without running a user's text as a formula."""

import re
import uuid
from pathlib import Path

import pandas as pd

from tsjax.errors import UserError

# Text that already starts with the guard gets another, so that `unguard` is an exact inverse.
_FORMULA = re.compile(r"'*(?:[\t\r\n]|\s*[=+\-@])")


def guard(cell: object) -> object:
    """Puts an apostrophe before text that a spreadsheet would evaluate."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def unguard(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def write_csv(frame: pd.DataFrame, path: str | Path) -> None:
    """Writes the columns of `frame`, not its index. A reader never sees half a file."""
    path = Path(path)
    safe = frame.set_axis(range(frame.shape[1]), axis="columns")
    for position in safe.columns:
        if safe[position].dtype.kind == "O":
            safe[position] = pd.Series([guard(cell) for cell in safe[position]], safe.index, object)
    header = [str(guard(name)) for name in frame.columns]
    # pandas takes a relative path under a folder such as `file:` for an address.
    partial = path.parent.absolute() / f".{uuid.uuid4().hex}.partial"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            # With CR LF as the terminator, a cell that holds either character is quoted.
            safe.to_csv(partial, index=False, header=header, lineterminator="\r\n")
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise UserError(f"Cannot write {path}: {error.strerror}. Choose another path.") from error
