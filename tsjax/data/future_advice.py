"""The reader's notes suggest columns for `--future` before any target is known."""

import re
from collections.abc import Iterable

from tsjax.wording import quoted

_SUGGESTIONS = (
    re.compile(r"^(.*) go(?:es)? on for .* name such columns in --future to use those rows\.$"),
    re.compile(r" If known in advance, (.*) can be given as --future\.$"),
)


def suited_to(targets: Iterable[str | None], notes: Iterable[str]) -> list[str]:
    """The notes without any suggestion to give one of the targets as `--future`."""
    # A channel of a long table is named after its series and its column.
    names = {quoted(name) for t in targets if t for name in (t, t.rpartition("/")[2])}

    def kept(suggestion: re.Match[str]) -> str:
        return "" if any(name in suggestion[1] for name in names) else suggestion[0]

    for pattern in _SUGGESTIONS:
        notes = [pattern.sub(kept, note) for note in notes]
    return list(filter(None, notes))
