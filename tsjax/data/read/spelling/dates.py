"""One date or time of day, as people spell it."""

import datetime
import functools
import re
import unicodedata
from typing import NamedTuple

from tsjax.data.read.spelling.weeks import year_and_week

ORDERS = ("dmy", "mdy", "ymd")

# English, German, French, Spanish, Italian, Portuguese and Dutch, without accents.
_MONTHS = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_WEEKDAYS = (
    "monday tuesday wednesday thursday friday saturday sunday montag dienstag mittwoch donnerstag "
    "freitag samstag sonntag lundi mardi mercredi jeudi vendredi samedi dimanche"
)
_FILLERS = f"{_WEEKDAYS} st nd rd er of at del um uhr 年 月 日 년 월 일"
_ZONE_HOURS = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1},
    **{"MESZ": 2, "EET": 2, "EEST": 3, "EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6},
    **{"PST": -8, "PDT": -7, "JST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
}
_MERIDIEM = r"[AaPp]\.? ?[Mm]\b\.?"
_TIME_OF_DAY = re.compile(
    r"(?:^|(?<=[\sT_,])|(?<=\d{4}:))"
    rf"(?P<hour>\d\d?)(?:[:h](?P<minute>\d\d?)(?::(?P<second>\d\d?(?:[.,]\d+)?))?|(?=\s?{_MERIDIEM}))"
    rf"\s?(?P<meridiem>{_MERIDIEM})?"
    r"\s?(?P<zone>[A-Z]{3,4}\b|Z\b)?\s?(?P<offset>[+-]\d\d?(?::?\d\d)?\b)?"
)
# Rewrites into the spellings above.
_RESPELLINGS = [
    (re.compile(pattern), replacement)
    for pattern, replacement in (
        (r"^'|\s(?:-|–|to)\s.*\d:\d\d.*|\[.*\]$|\s\([A-Za-z /]+\)$", ""),
        (r"^(\d{8})[T _]?(\d\d)(\d\d)(\d\d)(?!\d)", r"\1 \2:\3:\4"),
        (r"^(\d{8})[T _]?(\d\d)(\d\d)(?![\d:])", r"\1 \2:\3"),
        (r"^(\d{8}|\d+[-./]\d+[-./]\d+(?=[T ]))[T _]?(\d\d?)$", r"\1 \2:00"),
        (r"^(\d+[-./]\d+[-./]\d+[T _])(\d\d?)[.-](\d\d)[.-](\d\d)$", r"\1\2:\3:\4"),
        (r"^(\d+[-./]\d+[-./]\d+[T _])(\d\d?)\.?(\d\d)$", r"\1\2:\3"),
    )
]


class Day(NamedTuple):
    """`year` is below 100 if it was written with two digits."""

    year: int
    month: int
    day: int

    def as_date(self) -> datetime.date | None:
        """None if there is no such day. A year of two digits is taken to be after 2000."""
        year = self.year if self.year >= 100 else 2000 + self.year
        try:
            return datetime.date(year, self.month, self.day)
        except ValueError:
            return None


class Moment(NamedTuple):
    """A cell's date, still as text, its seconds since midnight, and those east of UTC."""

    date: str
    seconds: float | None
    offset: int | None


def split_moment(cell: str) -> Moment:
    for pattern, replacement in _RESPELLINGS:
        cell = pattern.sub(replacement, cell)
    match = _TIME_OF_DAY.search(cell)
    time = _time_of_day(*match.groups()) if match else None
    if match is None or time is None:
        return Moment(cell, None, None)
    return Moment(f"{cell[: match.start()].rstrip('T_,: ')} {cell[match.end() :]}".strip(), *time)


@functools.lru_cache(maxsize=1 << 12)
def readings(date: str) -> dict[str, Day]:
    """The day that `date` names under each order of day, month and year that makes sense of it."""
    folded = unicodedata.normalize("NFKD", date.casefold())
    folded = unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", folded))
    if (fixed := _period_start(folded)) is not None:
        found = dict.fromkeys(ORDERS, fixed)
    elif re.fullmatch(r"[\w\s,./'-]+", folded):
        found = _by_tokens(re.findall(r"[0-9]+|[^\W\d_]+", folded))
    else:
        found = {}
    return {order: day for order, day in found.items() if day.as_date()}


def is_date(cell: str) -> bool:
    return len(cell) < 80 and bool(readings(split_moment(cell).date))


def is_calendar_word(word: str) -> bool:
    """Whether this is the name of a month, a weekday or a time zone, perhaps cut short."""
    if word in _ZONE_HOURS and len(word) > 1:
        return True
    word = word.casefold().rstrip(".")
    is_day = len(word) > 2 and any(day.startswith(word) for day in _WEEKDAYS.split())
    return is_day or bool(_month(word)) or word in ("weekday", "weekend")


@functools.lru_cache(maxsize=1 << 12)
def _time_of_day(
    hour: str,
    minute: str | None,
    second: str | None,
    meridiem: str | None,
    zone: str | None,
    offset: str | None,
) -> tuple[float, int | None] | None:
    hours, minutes, seconds = int(hour), int(minute or 0), float((second or "0").replace(",", "."))
    if hours > (12 if meridiem else 24) or minutes > 59 or seconds >= 61:
        return None
    if meridiem:
        hours = hours % 12 + 12 * (meridiem[0] in "Pp")
    east = 3600 * _ZONE_HOURS[zone] if zone in _ZONE_HOURS else None
    if offset:
        digits = offset[1:].replace(":", "")
        east_hours, east_minutes = divmod(int(digits), 100) if digits[2:] else (int(digits), 0)
        if east_hours > 14:
            return None
        east = (3600 * east_hours + 60 * east_minutes) * (-1 if offset[0] == "-" else 1)
    return 3600 * hours + 60 * minutes + seconds, east


def _period_start(text: str) -> Day | None:
    """Spellings that leave no doubt: 2024, 202401, 2024M01, 20240131, 2024Q1, 2024-S1, 2024-W05."""
    if match := re.fullmatch(r"([12][0-9]{3})(?:(?:m|-m)?([0-9]{2})([0-9]{2})?)?", text):
        return Day(int(match[1]), int(match[2] or 1), int(match[3] or 1))
    if match := re.fullmatch(r"(\d{4})\W?q([1-4])", text):
        return Day(int(match[1]), 3 * int(match[2]) - 2, 1)
    if match := re.fullmatch(r"([12]\d{3})-?[sh]([12])", text):
        return Day(int(match[1]), 6 * int(match[2]) - 5, 1)
    if match := re.fullmatch(r"q([1-4])\W?(\d{4})", text):
        return Day(int(match[2]), 3 * int(match[1]) - 2, 1)
    if (week := year_and_week(text)) and week[1] <= 54:
        # Whether the year has that week depends on its numbering, which only a column shows.
        day = datetime.date.fromisocalendar(week[0], 1, 1) + datetime.timedelta(weeks=week[1] - 1)
        return Day(day.year, day.month, day.day)
    if match := re.fullmatch(r"(\d{4})\W?w(\d\d?)(?:-?([1-7]))?", text):
        try:
            day = datetime.date.fromisocalendar(int(match[1]), int(match[2]), int(match[3] or 1))
        except ValueError:
            return None
        return Day(day.year, day.month, day.day)
    return None


def _by_tokens(tokens: list[str]) -> dict[str, Day]:
    digits = [token for token in tokens if token.isascii() and token.isdigit()]
    words = [token for token in tokens if token not in digits]
    months = [month for word in words if (month := _month(word))]
    if any(not _month(word) and not _is_filler(word) for word in words):
        return {}
    shape = "".join({1: "n", 2: "n", 4: "Y"}.get(len(token), "?") for token in digits)
    numbers = [int(token) for token in digits]
    if months:
        # "mar." is also Tuesday, which comes before the month.
        shape, numbers = "M" + shape, [months[-1], *numbers]
    # Where year, month and day stand among the numbers; a missing day is the first.
    certain = {"Ynn": "012", "Yn": "012", "nY": "102", "MY": "102", "Mn": "102"}
    certain |= {"MnY": "201", "MYn": "102"}
    doubtful = {
        "nnY": {"dmy": "210", "mdy": "201"},
        "nnn": {"dmy": "210", "mdy": "201", "ymd": "012"},
        "Mnn": {"dmy": "201", "mdy": "201", "ymd": "102"},
    }
    places = dict.fromkeys(ORDERS, certain[shape]) if shape in certain else doubtful.get(shape, {})
    written = [""] * bool(months) + digits
    return {
        order: Day(*([*numbers, 1][int(at)] for at in place))
        for order, place in places.items()
        if len(written[int(place[0])]) > 1
    }


@functools.lru_cache(maxsize=256)
def _month(word: str) -> int | None:
    found = [
        number
        for number, names in enumerate(_MONTHS, start=1)
        if len(word) >= 3 and any(name.startswith(word) for name in names.split())
    ]
    return found[0] if len(found) == 1 else None


def _is_filler(word: str) -> bool:
    short = len(word) < 2 and word.isascii()
    return not short and any(name.startswith(word) for name in _FILLERS.split())
