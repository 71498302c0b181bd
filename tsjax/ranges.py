"""The ranges of numbers that a search draws a setting from."""

import dataclasses
import math
import numbers
import re
from typing import Any, Self

from tsjax.errors import UserError

_CALL = re.compile(r"\s*(uniform|log_uniform|around)\s*\((.*)\)\s*")


@dataclasses.dataclass(frozen=True, repr=False)
class Range:
    """All numbers from `low` to `high`. `uniform`, `log_uniform` and `around` make one."""

    low: float
    high: float
    is_log: bool = False
    is_relative: bool = False
    """Whether the bounds are factors on the recipe's value."""
    is_whole: bool = False

    def __repr__(self) -> str:
        if self.is_relative:
            return f"around({self.high:.12g})"
        return f"{'log_' * self.is_log}uniform({self.low:.12g}, {self.high:.12g})"

    def fitted(self, usual: Any) -> Self:
        """The range of a setting whose recipe gives it this value, and so its type."""
        low, high = self.low, self.high
        is_whole = type(usual) is int and (self.is_relative or low % 1 == high % 1 == 0)
        if self.is_relative:
            if not (_is_number(usual) and usual > 0):
                raise UserError(f"{self} needs a value above 0 to lie around, not {usual!r}.")
            digits = 3 if high > 1.01 else 17
            low, high = (float(f"{usual * factor:.{digits}g}") for factor in (low, high))
        if is_whole:
            low, high = math.ceil(low), math.floor(high)
        return type(self)(low, high, self.is_log, is_whole=is_whole)

    def at(self, share: float) -> float:
        """The value that lies this share of the way up."""
        low, high = self.low - self.is_whole / 2, self.high + self.is_whole / 2
        value = low * (high / low) ** share if self.is_log else low + (high - low) * share
        return self.rounded(value)

    def rounded(self, value: float) -> float:
        """To about three digits, so that a table shows all of it and a user can type it."""
        if self.is_whole:
            return min(max(round(value), int(self.low)), int(self.high))
        scale = min(self.high - self.low, value if self.is_log else math.inf)
        return min(max(round(float(value), 2 - math.floor(math.log10(scale))), self.low), self.high)


def uniform(low: float, high: float) -> Range:
    """A range in which every number is as likely. Between whole ones, a count stays whole."""
    if not (_is_number(low) and _is_number(high) and low < high):
        raise UserError(f"A range takes two numbers, the lower first, not {low!r} and {high!r}.")
    return Range(float(low), float(high))


def log_uniform(low: float, high: float) -> Range:
    """A range in which every order of magnitude is as likely, as suits a learning rate."""
    if (plain := uniform(low, high)).low <= 0:
        raise UserError(f"log_uniform must start above 0, not at {low}. Use uniform.")
    return dataclasses.replace(plain, is_log=True)


def around(factor: float) -> Range:
    """A log-uniform range from the recipe's value over `factor` to that value times `factor`."""
    if not (_is_number(factor) and factor > 1):
        raise UserError(f"around takes a factor above 1, not {factor!r}.")
    return Range(1 / factor, float(factor), is_log=True, is_relative=True)


def as_range(value: Any) -> Range | None:
    """The range that a value is or spells, as in "uniform(0, 0.5)". Any other value gives None."""
    if not (isinstance(value, str) and (call := _CALL.fullmatch(value))):
        return value if isinstance(value, Range) else None
    made: Any = {"uniform": uniform, "log_uniform": log_uniform, "around": around}[call[1]]
    try:
        return made(*map(float, call[2].split(",")))
    except UserError:
        raise
    except (TypeError, ValueError):
        example = "uniform(0,0.5), log_uniform(1e-4,1e-2) or around(5)"
        raise UserError(f"{value!r} is no range. Write one like {example}.") from None


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)
