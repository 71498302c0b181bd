"""The comment lines above a text file's data, of which one may hold the column names."""

import re
from collections import Counter
from collections.abc import Callable, Iterator

from tsjax.data.read.spelling.kinds import Kind, is_time_name, kind_of

_MARKER = re.compile(r"\s*(#+|//+|%+|;+|!+|(?:\*+|--+|')(?=\s*$|\s+[^\W\d]))")
_LINE = re.compile(rb"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
_PROSE = re.compile(r"(?i)\s(the|is|are|was|were|has|have|by|from|with|for|and)\s|:\s|\w{4}\.$")
_ANNOUNCEMENT = re.compile(r"(?i)^(fields|columns)\s*:\s*")
_TWO_CLAUSES = re.compile(r"[A-Z][^\s,]* [^,]*, [a-z]")
_SENTENCE_CASE = re.compile(r"[A-Z][a-z-]+,?( [a-z-]+,?){3,}")

Split = Callable[[str], list[str]]


def leading_comments(data: bytes) -> list[str]:
    """The first lines, with their endings, as far as they are comments or blank."""
    lines: list[str] = []
    for line, is_comment in _marked_lines(data):
        if not is_comment:
            return lines if "".join(lines).strip() else []
        lines.append(line)
    return []  # Every line starts so, as ids like #12 do.


def unwrapped(data: bytes) -> bytes:
    """With blank lines in place of its first comments, and of a Markdown fence around the rest."""
    above = leading_comments(data)
    rest = data[len("".join(above).encode()) :] if above else data
    if fence := re.match(rb"\s*```\w*", rest):
        rest = rest[fence.end() :].rstrip().removesuffix(b"```")
    return b"\n" * len(above) + rest


def _marked_lines(data: bytes) -> Iterator[tuple[str, bool]]:
    end, is_inside = 0, False
    while match := _LINE.match(data, end):
        line, end = match[0].decode(), match.end()
        is_inside |= line.lstrip().startswith("/*")
        yield line, is_inside or not line.strip() or bool(_MARKER.match(line))
        is_inside &= "*/" not in line


def without_prose(comments: list[str], split: Split, widths: range, is_spaced: bool) -> list[str]:
    """Each of the lines, which is left blank unless it may be a row of the table below.

    That has one of the `widths`. If it `is_spaced`, any sentence falls into cells.
    """
    markers = Counter(line.strip()[:1] for line in comments)
    kept, is_last = [], True
    for line in reversed(comments):
        marker = _MARKER.match(line)
        text, is_announced = _ANNOUNCEMENT.subn("", line[marker.end() if marker else 0 :].strip())
        cells, is_alone = split(text), markers[line.strip()[:1]] == 1
        is_timed = bool(cells) and len(cells[0].split()) < 3 and is_time_name(cells[0])
        # A lone # may be the name of a column, and a date and a time may share one name.
        fits = len(cells) in widths or ((is_timed or is_alone) and len(cells) + 1 in widths)
        if is_spaced:
            is_row = not _is_sentence(text, cells, is_timed) and (is_timed or is_last)
        else:
            is_row = is_timed or is_alone or _is_delimited(text, cells, is_last)
        is_row = bool(text) and fits and (is_row or bool(is_announced))
        is_last &= is_row or not re.search(r"\w", text)
        if not (is_row and marker):
            line = "\n"
        elif is_announced or (
            marker[1] != "#" and (is_spaced or marker[1] == "//" or not is_alone)
        ):
            line = f"# {text}\n"
        kept.append(line)
    return kept[::-1]


def _is_sentence(text: str, words: list[str], is_timed: bool) -> bool:
    """Numbers may name all the columns, or those after the time."""
    is_mixed = len({kind_of(word) is Kind.NUMBER for word in words}) > 1 and not is_timed
    return is_mixed or bool(_PROSE.search(text) or _SENTENCE_CASE.fullmatch(text))


def _is_delimited(text: str, cells: list[str], is_last: bool) -> bool:
    """Whether a line's delimiters are a table's, and not the commas of a sentence."""
    has_values = any(kind_of(cell.strip()) in (Kind.NUMBER, Kind.DATE) for cell in cells)
    is_tight = len(cells) > 1 and ", " not in text
    is_prose = _PROSE.search(text) or _TWO_CLAUSES.match(text)
    return has_values or is_tight or (is_last and not is_prose)


def with_usual_marker(data: bytes, comments: list[str]) -> bytes:
    """With a bare # for each later line that has the marker of these comments, and a space."""
    markers = {match[1][0] for line in comments if (match := _MARKER.match(line))}
    for marker in markers - {*"#-'"}:
        data = re.sub(rb"(?m)^%b+ +[^\W\d][^\r\n]*" % re.escape(marker.encode()), b"#", data)
    return data
