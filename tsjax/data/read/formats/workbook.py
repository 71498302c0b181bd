"""Reading a sheet of an Excel or OpenDocument workbook."""

import datetime
import io
from itertools import islice
from typing import Any

from tsjax.data.read import limits
from tsjax.data.read.formats.frames import spell
from tsjax.data.read.tables.cells import Cells
from tsjax.errors import UserError, unknown
from tsjax.wording import listed, quoted

_ROWS_ASKED = 200


def read_sheet(data: bytes, name: str | None, notes: list[str]) -> Cells:
    """The named sheet, or else the visible one with the most numbers at its top."""
    import python_calamine as calamine

    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        tables = [s for s in book.sheets_metadata if s.typ == calamine.SheetTypeEnum.WorkSheet]
        visible = [s.name for s in tables if s.visible == calamine.SheetVisibleEnum.Visible]
        sheet = _choose(book, [s.name for s in tables], visible, name, notes)
        limits.check_shape(sheet.height, sheet.width)
        # With the empty rows at the top, so that rows have the numbers that the user sees.
        spelt = ([_spell(value) for value in row] for row in sheet.to_python(skip_empty_area=False))
        return Cells.collect(enumerate(spelt, start=1), delimiter=None)
    except calamine.PasswordError:
        raise UserError("The workbook has a password. Save it without one.") from None
    except BaseException as error:
        # A fault in the library's Rust code arrives as an exception that no module exports.
        if isinstance(error, calamine.CalamineError) or type(error).__name__ == "PanicException":
            raise UserError(
                f"This is no workbook that can be read ({error}). Save it again as .xlsx or CSV."
            ) from None
        raise


def _spell(value: object) -> str:
    # Midnight comes as a bare date, and would be spelt unlike the other times of its column.
    if type(value) is datetime.date:
        value = datetime.datetime.combine(value, datetime.time())
    return spell(value)


def _choose(
    book: Any, titles: list[str], visible: list[str], name: str | None, notes: list[str]
) -> Any:
    if name is not None:
        if name not in titles:
            raise unknown("sheet", name, titles)
        return book.get_sheet_by_name(name)
    if not titles:
        raise UserError("The workbook has no sheet with cells.")
    chosen = max(map(book.get_sheet_by_name, visible or titles), key=_count_values)
    if others := [title for title in titles if title != chosen.name]:
        notes.append(f"Read sheet {quoted(chosen.name)}, not {listed(others)}; --sheet chooses.")
    return chosen


def _count_values(sheet: Any) -> int:
    return sum(
        isinstance(value, int | float | datetime.date) or str(value)[:1].isdigit()
        for row in (islice(sheet.iter_rows(), _ROWS_ASKED) if sheet.height else ())
        for value in row
    )
