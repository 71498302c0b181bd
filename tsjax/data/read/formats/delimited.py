"""Splitting text into cells."""

import csv
import io
import re
import statistics
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import islice, takewhile

from tsjax.data.read import limits
from tsjax.data.read.formats import comments
from tsjax.data.read.options import ReadOptions
from tsjax.data.read.spelling.kinds import Kind, kind_of
from tsjax.data.read.tables.cells import Cells
from tsjax.errors import UserError
from tsjax.wording import counted

_NAMED = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
# A comma comes last because it turns up inside numbers, dates and names.
_CANDIDATES = "\t;|,"
_GLUED = re.compile(r"\d\s*[\t;|,]|[\t;|,]\s*\d")
_NO_DELIMITER = "\x1f"
_SAMPLE_LINES, _SAMPLE_CHARACTERS = 200, 200_000


def split_cells(data: bytes, options: ReadOptions, notes: list[str]) -> Cells:
    delimiter = options.delimiter
    if re.match(rb"\s*<[?!a-zA-Z][^>,;]*>\s*<", data[:1000]):
        raise UserError(f"This is XML or HTML. {limits.FORMATS}")
    if declared := re.match(rb'"?sep=([^\r\n"])"?[^\w\r\n]*(?=[\r\n])', data):
        delimiter = delimiter or declared[1].decode()
        data = data[declared.end() :]
    above = comments.leading_comments(data)
    lines = islice(_lines(data), len(above), len(above) + _SAMPLE_LINES)
    sample = [line[:_SAMPLE_CHARACTERS] for line in lines]
    delimiter = _NAMED.get(delimiter, delimiter) if delimiter else _detect(sample)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise UserError(f"--delimiter must be one character, 'tab' or 'space', not {delimiter!r}.")
    if sample:
        # Counting bytes refuses an oversized file in a fraction of the time that parsing takes.
        limits.check_shape(data.count(b"\n"), _width(sample[len(sample) // 2], delimiter))
    # A line that starts with the delimiter has an empty first cell.
    above = list(takewhile(lambda line: delimiter == " " or line[0] != delimiter, above))
    if above and not options.header:
        data = _without_comments(data, above, sample, delimiter, notes)
    return Cells.collect(_records(_lines(data), delimiter), delimiter)


def _without_comments(
    data: bytes, above: list[str], sample: list[str], delimiter: str, notes: list[str]
) -> bytes:
    """With blank lines for those `above` the table that are none of its rows."""
    rows = [_split(line, delimiter) for line in sample[len(sample) // 2 :] if line.strip()] or [[]]
    usual = statistics.median_high(map(len, rows))
    # Rows may end in a delimiter that the names lack, and the other way round.
    least = usual - all(row[usual - 1 :] == [""] for row in rows if len(row) == usual)
    widths = range(least, max(map(len, rows)) + 1 + (delimiter != " "))
    kept = comments.without_prose(
        above, partial(_split, delimiter=delimiter), widths, delimiter == " "
    )
    if skipped := sum(bool(a.strip() and not b.strip()) for a, b in zip(above, kept, strict=True)):
        notes.append(f"Skipped {counted(skipped, 'line')} of comments above the data.")
    below = comments.with_usual_marker(data[len("".join(above).encode()) :], above)
    return "".join(kept).encode() + below


def _lines(data: bytes) -> Iterable[str]:
    return io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="")


def _records(lines: Iterable[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 0
    try:
        for cells in reader:
            if reader.line_num > line + 1 and _swallowed_rows(cells, delimiter):
                raise csv.Error
            line = reader.line_num
            yield line, cells
    except csv.Error:
        raise UserError(
            f'On line {line + 1} a quote (") is never closed, or a cell is far too long. Mend it.'
        ) from None


def _swallowed_rows(cells: list[str], delimiter: str) -> bool:
    """Whether a cell of several lines holds rows of data rather than a name or a remark."""
    later = [line.split(delimiter) for cell in cells for line in cell.splitlines()[1:]]
    return any(
        len(row) >= len(cells)
        and {kind_of(cell.strip()) for cell in row} & {Kind.NUMBER, Kind.DATE}
        for row in later
    )


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return next(_records([line], delimiter))[1]
    except UserError:
        return [line]


def _width(line: str, delimiter: str) -> int:
    return len(_split(line, delimiter))


def _detect(sample: list[str]) -> str:
    lines = [line for line in sample if line.strip() and not line.startswith("#")]
    numeric = [line for line in lines if re.search(r"\d", line)] or lines
    # Titles lie above the data, so the later lines are the ones to ask.
    body = numeric[len(numeric) // 2 :][:20]
    if _is_one_column(lines, body):
        return _NO_DELIMITER

    def glued(delimiter: str) -> int:
        cells = [cell.strip() for line in body for cell in _split(line, delimiter)[:50]]
        return sum(kind_of(cell) is Kind.TEXT and bool(_GLUED.search(cell)) for cell in cells)

    splitting = [
        delimiter
        for delimiter in _CANDIDATES + " "
        if sum(_width(line, delimiter) > 1 for line in body) > len(body) / 2
    ]
    return min(splitting, key=glued, default=_NO_DELIMITER)


def _is_one_column(lines: list[str], body: list[str]) -> bool:
    """Whether lines like `1,5` are single numbers, as they are under a name with no comma."""
    if any(kind_of(line.strip()) is not Kind.NUMBER for line in body):
        return False
    names = [line for line in lines if kind_of(line.strip()) is Kind.TEXT]
    return bool(names) and all(_width(names[0], delimiter) == 1 for delimiter in _CANDIDATES)
