"""The levels of intervals, in percent."""

import math
from collections.abc import Iterable
from fractions import Fraction

from tsjax.errors import UserError

Levels = float | str | Iterable[float | str] | None


def parse_levels(given: Levels) -> list[float]:
    """Distinct percentages in rising order, from 80, [80, 95] or "80,95"."""
    if given is None:
        return []
    parts = given.split(",") if isinstance(given, str) else given
    levels = set()
    for part in parts if isinstance(parts, Iterable) else [parts]:
        try:
            level = float(str(part).strip().removesuffix("%"))
        except ValueError:
            level = math.nan
        if not 1 < level < 100:
            raise UserError(
                f"--level takes percentages above 1 and below 100, like 80,95, not {part!r}."
            )
        levels.add(level)
    return sorted(levels)


def level_text(level: float) -> str:
    return str(level).removesuffix(".0")


def exact_share(level: float) -> Fraction:
    # Exact, because 0.07 * 100 rounds up to a rank of 8 in floating point.
    return Fraction(str(level)) / 100


def fewest_errors(level: float) -> int:
    """The least n for which the rank ceil((n + 1) * level) exists: 4 for 80%, 19 for 95%."""
    return math.ceil(exact_share(level) / (1 - exact_share(level)))
