"""Labels that name a step of time, like 1960, `2024Q1` or `d_17`."""

import re
from typing import NamedTuple

from tsjax.data.read.spelling.dates import is_calendar_word, is_date
from tsjax.data.read.spelling.kinds import Kind, is_time_name, kind_of

DATES = "*"
"""The family of the labels that are dates."""
_NUMBERED = re.compile(r"([^\W\d_]*)[ _.-]?([0-9]{1,8})(?: ?\[YR[0-9]{4}\])?")
# R puts an X before a name that starts with a digit.
BEFORE_YEARS = ("", "x", "y", "yr", "fy", "year")
_SHORT_WORDS = ("d", "w", "wk", "hour")


class StepLabel(NamedTuple):
    """`text` is a date or a count. Labels of one header have one `family`, such as their prefix."""

    family: str
    text: str


def step_label(cell: str) -> StepLabel | None:
    if (match := _NUMBERED.fullmatch(cell)) and not is_calendar_word(match[1]):
        return StepLabel(match[1].casefold(), match[2])
    cell = re.sub(r"^X(?=\d)|\s*\[YR.*\]$", "", cell)
    return StepLabel(DATES, cell) if kind_of(cell) is Kind.DATE else None


def are_dates(labels: list[StepLabel]) -> bool:
    """Whether labels of one family are dates, which they may be as bare numbers too."""
    return labels[0].family == DATES or (
        (labels[0].family in BEFORE_YEARS or not is_step_word(labels[0].family))
        and all("1700" <= text[:4] < "2300" and is_date(text) for _, text in labels)
    )


def is_step_word(word: str) -> bool:
    return word.casefold() in _SHORT_WORDS or is_time_name(word)


def tells_time(cell: str) -> bool:
    """Whether a label is a date, a time of day, a step like `Week 3`, a weekday or a month."""
    label = step_label(cell)
    if label and (label.family == DATES or is_step_word(label.family)):
        return True
    return bool(re.match(r"\d\d?:\d\d", cell)) or is_calendar_word(cell)
