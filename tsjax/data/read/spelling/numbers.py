"""Numbers as people spell them."""

import dataclasses
import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from tsjax.data.read.spelling.units import common_scale

_MISSING = (
    *("", "na", "n/a", "n.a.", "nan", "-nan", "nat", "null", "none", "nil", "missing", "<na>"),
    "n/e",
    *("-", "--", "---", "–", "—", "?", ".", "..", "...", ":", "\\n", "#n/a", "#nv", "#value!"),
    *("#div/0!", "#ref!", "#num!", "#name?", "#null!", "inf", "-inf", "infinity", "-infinity"),
)
_CURRENCY = r"(?:[A-Z]{0,2}[$€£¥₹₩₽]|USD|EUR|GBP|CHF)"
# These patterns are for both Python and Arrow, so they keep to what RE2 knows.
_REWRITES = (
    *((wide, chr(ord(wide) - 0xFEE0)) for wide in "０１２３４５６７８９．，－＋％"),
    (r"^(?i:true)$", "1"),
    (r"^(?i:false)$", "0"),
    (r"""^(?:'|=")(.*?)"?$""", r"\1"),
    ("[−–]", "-"),
    ("[\u00a0\u202f\u2009’']", " "),
    (rf"^([-+(]?) *{_CURRENCY} *", r"\1"),
    (r"^\((.*)\)$", r"-\1"),
    (r"^([0-9., ]*[0-9])-$", r"-\1"),
    (r"^\+", ""),
    (r"^- +", "-"),
)
_LIMIT, _BELOW = r"^(?:[<>]=?|[≤≥＜＞]) *", r"^[<≤＜]"
_UNIT = r"^(?P<number>.*?[0-9.]) ?(?P<unit>[%‰€$£¥₹₽°µμA-Za-z][°A-Za-z/²³]{0,5})$"


def _grammar(point: str, group: str) -> str:
    # The middle groups may have two digits, as in India's 12,34,567.
    grouped = rf"[1-9][0-9]{{0,2}}(?:[{group} ][0-9]{{2,3}})*[{group} ][0-9]{{3}}"
    return rf"^-?(?:(?:[0-9]+|{grouped})(?:[{point}][0-9]*)?|[{point}][0-9]+)(?:[eE][-+]?[0-9]+)?$"


_WITH_POINT, _WITH_COMMA = _grammar(".", ","), _grammar(",", ".")
_EITHER_WAY = r"^-?[1-9][0-9]{0,2}[.,][0-9]{3}$"

Marks = frozenset[str]
Mask = NDArray[np.bool_]


@dataclasses.dataclass(frozen=True, eq=False)
class Numbers:
    """A column read under both decimal marks.

    The two readings differ only at cells like 1,234. `marks` are the decimal marks that other
    early cells prove, and `late_marks` those of the rest. `unreadable` cells hold text; they and
    the missing ones are NaN. `limited` cells give a limit: `<1` is read as half of it, and `>100`
    as the limit itself. `converted` cells had another unit than the column's `unit`, which is
    empty for counts like `1.2k`.
    """

    with_point: NDArray[np.float64]
    with_comma: NDArray[np.float64]
    marks: Marks
    unreadable: NDArray[np.bool_]
    unit: str | None = None
    limited: NDArray[np.bool_] | None = None
    late_marks: Marks = frozenset()
    converted: NDArray[np.bool_] | None = None

    @property
    def ambiguous(self) -> NDArray[np.bool_]:
        return (self.with_point != self.with_comma) & ~np.isnan(self.with_point)


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_number(cell: str) -> bool:
    if len(cell) > 64:
        return False
    if not re.match(_WITH_POINT, cell):
        for pattern, replacement in _REWRITES:
            cell = re.sub(pattern, replacement, cell)
        if with_unit := re.match(_UNIT, cell):
            cell = with_unit["number"]
    return bool(re.match(_WITH_POINT, cell) or re.match(_WITH_COMMA, cell))


def is_limit(cell: str) -> bool:
    return (sign := re.match(_LIMIT, cell)) is not None and is_number(cell[sign.end() :])


def parse_numbers(cells: pa.Array, early: Mask | None = None, unit: str | None = None) -> Numbers:
    """No other cell has a say in how the `early` ones are read. By default all are early.

    The values are in `unit` if that of the cells can be converted to it.
    """
    early = np.ones(len(cells), bool) if early is None else early
    missing = pc.is_in(pc.ascii_lower(cells), pa.array(_MISSING, cells.type))
    cells = pc.if_else(missing, None, cells)
    # Most columns use one mark and nothing else, and need no pattern matched cell by cell.
    has_point, has_comma = (pc.any(pc.match_substring(cells, mark)).as_py() for mark in ".,")
    mark = "," if has_comma and not has_point else "."
    pointed = pc.replace_substring(cells, ",", ".") if mark == "," else cells
    try:
        plain = _floats(pointed)
    except pa.ArrowInvalid:
        return _parse_limits(cells, early, unit)
    unreadable = np.zeros(len(cells), bool)
    if _proves_point(pointed[:1000].filter(pa.array(early[:1000]))) or _proves_point(
        pointed.filter(pa.array(early))
    ):
        return Numbers(plain, plain, frozenset(mark), unreadable)
    grouped = np.where(_matches(pointed, _EITHER_WAY), np.round(plain * 1000), plain)
    point, comma = (plain, grouped) if mark == "." else (grouped, plain)
    late = frozenset(mark if _proves_point(pointed.filter(pa.array(~early))) else "")
    return Numbers(point, comma, frozenset(), unreadable, late_marks=late)


def _proves_point(cells: pa.Array) -> bool:
    dotted = cells.filter(pc.match_substring(cells, "."))
    return not _matches(dotted, _EITHER_WAY).all()


def _parse_limits(cells: pa.Array, early: Mask, unit: str | None) -> Numbers:
    signed = _matches(cells, _LIMIT)
    if not signed.any():
        return _parse_spelt(cells, early, unit)
    below = _matches(cells, _BELOW)
    numbers = _parse_spelt(pc.replace_substring_regex(cells, _LIMIT, ""), early, unit)
    limited = signed & ~numbers.unreadable & ~np.isnan(numbers.with_point)
    has_both = (below & early).any() and (signed & ~below & early).any()
    if has_both and np.isnan(numbers.with_point[early & ~signed]).all():
        return _parse_spelt(cells, early, unit)  # Classes, like <18 and >65.
    point, comma = (
        np.where(below & (values > 0), values / 2, values)
        for values in (numbers.with_point, numbers.with_comma)
    )
    return dataclasses.replace(numbers, with_point=point, with_comma=comma, limited=limited)


def _parse_spelt(cells: pa.Array, early: Mask, wanted: str | None) -> Numbers:
    units = None
    present = np.array(pc.is_valid(cells))
    by_point, by_comma = _matches(cells, _WITH_POINT), _matches(cells, _WITH_COMMA)
    if (present & ~by_point & ~by_comma).any():
        # Rewriting is slow, and a column of words has few distinct ones.
        encoded = cells.dictionary_encode()
        distinct = encoded.dictionary
        for pattern, replacement in _REWRITES:
            distinct = pc.replace_substring_regex(distinct, pattern, replacement)
        number, suffix = pc.extract_regex(distinct, _UNIT).flatten()
        cells = pc.coalesce(number, distinct).take(encoded.indices)
        units = pd.Series(pc.fill_null(suffix, "").take(encoded.indices).to_pandas(), dtype=object)
        by_point, by_comma = _matches(cells, _WITH_POINT), _matches(cells, _WITH_COMMA)
    bare = pc.replace_substring(cells, " ", "")
    point = _floats(pc.if_else(by_point, pc.replace_substring(bare, ",", ""), None))
    swapped = pc.replace_substring(pc.replace_substring(bare, ".", ""), ",", ".")
    comma = _floats(pc.if_else(by_comma, swapped, None))
    point, comma = np.where(by_point, point, comma), np.where(by_comma, comma, point)
    unit, factors = "", np.ones(len(cells))
    if units is not None:
        unit, factors = common_scale(units.where(by_point | by_comma), point, early, wanted)
    readable = (by_point | by_comma) & ~np.isnan(factors)
    converted = readable & (factors != 1)
    proofs = {".": readable & ~by_comma, ",": readable & ~by_point}
    return Numbers(
        with_point=point * factors,
        with_comma=comma * factors,
        marks=frozenset(mark for mark, proof in proofs.items() if proof[early].any()),
        late_marks=frozenset(mark for mark, proof in proofs.items() if proof[~early].any()),
        unreadable=present & ~readable,
        unit=unit if unit or converted.any() else None,
        converted=converted,
    )


def _matches(cells: pa.Array, pattern: str) -> NDArray[np.bool_]:
    return np.array(pc.fill_null(pc.match_substring_regex(cells, pattern), False), dtype=bool)


def _floats(cells: pa.Array) -> NDArray[np.float64]:
    return pc.cast(cells, pa.float64()).to_numpy(zero_copy_only=False)
