"""What a single cell looks like. For telling names from data, not for reading values."""

import enum
import re

from tsjax.data.read.spelling.dates import is_date
from tsjax.data.read.spelling.numbers import is_missing, is_number


class Kind(enum.Enum):
    EMPTY = enum.auto()
    NUMBER = enum.auto()
    DATE = enum.auto()
    TEXT = enum.auto()


_TIME_WORDS = (
    "date|dates|datetime|time|times|timestamp|datum|zeit|zeitstempel|uhrzeit|fecha|hora|heure|"
    "horodatage|tijd|дата|время|日期|时间|日付|日時"
)
_TIME_NAMES = (
    "ds|dt|ts|t|year|yr|month|quarter|week|day|period|epoch|unix|utc|step|timestep|jahr|monat|"
    "yearmonth|yyyymm|yyyymmdd|(epi|iso|mmwr|year) ?week|yyyyww"
)
_CALENDAR_NAMES = (
    r"hour|hr|minute|weekday|dow|doy|day of \w+|shift|session|tariff|season|time ?zone|tz"
)


def kind_of(cell: str) -> Kind:
    if is_missing(cell):
        return Kind.EMPTY
    if is_number(cell):
        return Kind.NUMBER
    return Kind.DATE if is_date(cell) else Kind.TEXT


def is_time_name(name: str) -> bool:
    """Whether a column's name suggests that it tells the time."""
    return bool(re.search(rf"\b({_TIME_WORDS})\b|^({_TIME_NAMES})$", words_of(name)))


def is_calendar_name(name: str) -> bool:
    """Also for the parts of a time that files spell out beside it."""
    return is_time_name(name) or bool(re.fullmatch(_CALENDAR_NAMES, words_of(name)))


def words_of(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]+", " ", name).casefold().strip()
