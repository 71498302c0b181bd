"""Finding the table among a file's rows: below titles and a header, above totals and footnotes."""

import dataclasses
import re
from collections import Counter

import numpy as np
import pyarrow.compute as pc

from tsjax.data.panel import Whole
from tsjax.data.read.spelling.kinds import Kind, is_time_name, kind_of
from tsjax.data.read.spelling.numbers import is_limit
from tsjax.data.read.tables.cells import Cells
from tsjax.data.read.tables.header import choose_header, is_numeric_header
from tsjax.data.read.tables.labels import is_total
from tsjax.data.read.tables.raw import RawTable, column_names, repeated_names
from tsjax.data.read.tables.stacked import stacked_names
from tsjax.errors import UserError
from tsjax.wording import counted, quoted

_HEAD_ROWS, _FOOT_ROWS, _COLUMNS_ASKED, _MOST_LEVELS = 400, 30, 64, 5


@dataclasses.dataclass(frozen=True)
class _Profile:
    """The positions at which a typical row of data has a date, a number, or anything at all."""

    date: int | None
    numbers: list[int]
    used: list[int]

    def fits(self, row: list[str]) -> bool:
        if self.date is not None:
            return self.date < len(row) and kind_of(row[self.date]) is Kind.DATE
        kinds = Counter(_kind(row[at]) for at in self.numbers if at < len(row))
        if row and is_total(row[0]):
            return False
        if kinds[Kind.NUMBER]:
            return kinds[Kind.NUMBER] > kinds[Kind.TEXT]
        return not kinds[Kind.TEXT] and kinds[Kind.EMPTY] == len(self.numbers)

    def has_number(self, row: list[str]) -> bool:
        return any(_kind(row[at]) is Kind.NUMBER for at in self.numbers if at < len(row))

    def is_undated(self, row: list[str]) -> bool:
        return self.date is not None and not re.search(r"\d", "".join(row[self.date :][:1]))

    def is_names(self, row: list[str]) -> bool:
        words = {row[at] for at in self.used if at < len(row) and kind_of(row[at]) is Kind.TEXT}
        return len(words) == len(self.used) > 1


def find_table(cells: Cells, header_line: int | None, notes: list[str]) -> RawTable:
    filled = cells.filled()
    rows = np.flatnonzero(filled)
    head = [cells.row(index)[:_COLUMNS_ASKED] for index in rows[:_HEAD_ROWS]]
    profile = _profile(head)
    header, first = _top(cells, rows, head, profile, header_line, notes)
    names, stacked = [] if header is None else cells.row(rows[header]), None
    if header is not None and header_line is None:
        # Below the names, numbers without a date beside them are a level of the header too.
        is_level = [profile.is_undated(row) for row in head[first : first + _MOST_LEVELS]]
        end = first + [*is_level, False].index(False)
        above = [cells.row(index) for index in rows[max(header - _MOST_LEVELS, 0) : end]]
        if stacked := stacked_names(above, min(header, _MOST_LEVELS), profile.used):
            first = end
            notes.append(f"Joined several rows of names, as in {quoted(stacked[-1])}.")
    if not stacked and (skipped := first - (header is not None)):
        notes.append(f"Skipped {counted(skipped, 'row')} of titles or units above the data.")
    body = _without_footer(cells, rows[first:], profile, notes)
    body = _without_remarks(cells, body, names, notes)
    if not len(body):
        raise UserError("There are no rows of data below the header.")
    names = _fit_names(cells, body, stacked or names, notes)
    if profile.date is None:
        # With no dates to show a gap, a row of empty cells is all that keeps the phase.
        hollow = (filled == 0) & (cells.widths() >= len(names))
        if len(names) == 1 and (filled == 0).sum() < len(body) / 2:
            hollow = filled == 0
        hollow[: body[0]] = hollow[body[-1] :] = False
        if hollow.any():
            notes.append(
                f"Kept {counted(hollow.sum(), 'empty row')} as missing steps, first "
                f"{cells.place(int(hollow.argmax()))}. Remove those that are only spacing."
            )
        body = np.union1d(body, np.flatnonzero(hollow))
    frame = cells.frame(column_names(names, notes), body)
    return RawTable(frame, cells.delimiter, repeated=repeated_names(names))


def _profile(head: list[list[str]]) -> _Profile:
    sample = [row for row in head[len(head) // 3 :] if any(map(_is_value, row))][-60:]
    usual = {}
    for position in range(max(map(len, sample), default=0)):
        kinds = Counter(_kind(row[position]) for row in sample if position < len(row))
        del kinds[Kind.EMPTY]
        if kinds and (kinds.total() > len(sample) / 2 or set(kinds) == {Kind.NUMBER}):
            usual[position] = kinds.most_common(1)[0][0]
    return _Profile(
        date=next((at for at, kind in usual.items() if kind is Kind.DATE), None),
        numbers=[at for at, kind in usual.items() if kind is Kind.NUMBER],
        used=list(usual),
    )


def _kind(cell: str) -> Kind:
    return Kind.NUMBER if is_limit(cell) else kind_of(cell)


def _is_value(cell: str) -> bool:
    return _kind(cell) in (Kind.NUMBER, Kind.DATE)


def _top(
    cells: Cells,
    rows: Whole,
    head: list[list[str]],
    profile: _Profile,
    header_line: int | None,
    notes: list[str],
) -> tuple[int | None, int]:
    """The positions in `rows` of the header, if there is one, and of the first row of data."""
    if not profile.used:
        raise UserError(
            "There are no rows of data: no line holds a number or a date. If some do, pass the "
            "file's --delimiter or --encoding."
        )
    fits = [profile.fits(row) for row in head]

    def first_below(header: int) -> int:
        # Units may follow the names, but a row with a number in it is data, however spoilt.
        below = range(header + 1, len(head))
        return next((at for at in below if fits[at] or profile.has_number(head[at])), header + 1)

    if header_line == 0:
        return None, fits.index(True) if any(fits) else 0
    if header_line:
        given = int(np.searchsorted(cells.lines[rows], header_line))
        if given == len(rows):
            raise UserError(f"--header {header_line} lies below the file's last line.")
        return given, first_below(given)

    def starts_data(at: int) -> bool:
        # A title that is only a date or a year fits too, but is sparse and has no data below it.
        full = sum(map(bool, head[at])) >= len(profile.used)
        # Without dates, so does a small table of facts about the site, but names follow it.
        preamble = profile.date is None and any(map(profile.is_names, head[at + 1 : at + 3]))
        return fits[at] and not preamble and (full or all(fits[at : at + 4]))

    first = next(filter(starts_data, range(len(head))), 1)
    header = choose_header(head[:first], profile.used)
    if header is None and profile.date is None and is_numeric_header(head[first:]):
        notes.append(
            f"Took the numbers on {cells.place(rows[first])} as column names. "
            "If they are data, pass --header 0."
        )
        return first, first + 1
    if header is None:
        notes.append("Found no column names. If there are some, pass their line as --header.")
        return None, first
    return header, first_below(header)


def _without_footer(cells: Cells, body: Whole, profile: _Profile, notes: list[str]) -> Whole:
    def is_footer(row: list[str]) -> bool:
        if profile.date is not None and any(map(_is_value, row[profile.date + 1 :])):
            # Values beside a misspelt date are data, and get a message about the date.
            return not re.search(r"\d", row[profile.date]) and not profile.fits(row)
        return not profile.fits(row)

    end = len(body)
    while end > max(1, len(body) - _FOOT_ROWS) and is_footer(cells.row(body[end - 1])):
        end -= 1
    if end < len(body):
        example = quoted(next(filter(None, cells.row(body[end]))))
        notes.append(
            f"Skipped {counted(len(body) - end, 'row')} below the data, from "
            f"{cells.place(body[end])} ({example})."
        )
    return body[:end]


def _without_remarks(cells: Cells, body: Whole, names: list[str], notes: list[str]) -> Whole:
    """Drops comment lines, and the headers left inside by joining files."""
    first = cells.column(0, body)
    remark = np.array(pc.match_substring_regex(first, r"^#(\s|$|(group|datatype|default)$)"))
    if any(kind_of(name) is Kind.TEXT for name in names):
        for at in np.flatnonzero(np.array(pc.equal(first, names[0]))):
            remark[at] |= cells.row(body[at]) == names
    if remark.any():
        notes.append(f"Skipped {counted(remark.sum(), 'row')} of comments or repeated headers.")
    return body[~remark]


def _fit_names(cells: Cells, body: Whole, names: list[str], notes: list[str]) -> list[str]:
    """A name for each column."""
    widths = cells.widths()[body]
    usual = int(np.bincount(widths).argmax())
    if names and re.match(r"#(\s|$)", names[0]) and (names[0] != "#" or len(names) > usual):
        names = names[1:] if names[0] == "#" else [names[0][1:], *names[1:]]
    if cells.delimiter is None:
        return names + [""] * (int(widths.max()) - len(names))
    if cells.delimiter != "," and names and len(names) == usual - 1:
        # R writes no name above its row labels, and a date and a time may share one name.
        row = cells.row(body[0])
        if row[-1] and (not is_time_name(names[0]) or ":" in "".join(row[1:2])):
            notes.append("The header is one name short; took the first column as the unnamed one.")
            names = ["", *names]
    names = names or [""] * usual
    cells.refuse_surplus(body, len(names))
    if len(short := body[widths < min(usual, len(names))]):
        notes.append(
            f"{counted(len(short), 'row')} had too few cells, first {cells.place(short[0])}; "
            "the last columns count as missing there."
        )
    return names
