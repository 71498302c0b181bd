"""Reading a sheet of an Excel workbook."""

import datetime
import io
import warnings
from typing import Any

from tsjax.data.read.formats.frames import spell
from tsjax.data.read.tables.cells import Cells
from tsjax.errors import UserError, unknown
from tsjax.wording import listed, quoted

_ROWS_ASKED = 200


def read_sheet(data: bytes, name: str | None, notes: list[str]) -> Cells:
    """The named sheet, or else the visible one with the most numbers at its top."""
    import openpyxl

    with warnings.catch_warnings():
        # openpyxl warns about styles and extensions that have no bearing on values.
        warnings.simplefilter("ignore")
        try:
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            rows = _choose(book.worksheets, name, notes).iter_rows(values_only=True)
            spelt = ([spell(value) for value in row] for row in rows)
            return Cells.collect(enumerate(spelt, start=1), delimiter=None)
        except (KeyError, SyntaxError) as error:
            raise UserError(f"The workbook is damaged ({error}). Save it again.") from error


def _choose(worksheets: list[Any], name: str | None, notes: list[str]) -> Any:
    sheets = {sheet.title: sheet for sheet in worksheets}
    for sheet in worksheets:
        # Some programs store a wrong size, which would silently cut the sheet short.
        sheet.reset_dimensions()
    if name is not None:
        if name not in sheets:
            raise unknown("sheet", name, sheets)
        return sheets[name]
    visible = [sheet for sheet in worksheets if sheet.sheet_state == "visible"] or worksheets
    chosen = max(visible, key=_count_values)
    if others := [title for title in sheets if title != chosen.title]:
        notes.append(f"Read sheet {quoted(chosen.title)}, not {listed(others)}; --sheet chooses.")
    return chosen


def _count_values(sheet: Any) -> int:
    return sum(
        isinstance(value, int | float | datetime.date) or str(value)[:1].isdigit()
        for row in sheet.iter_rows(max_row=_ROWS_ASKED, values_only=True)
        for value in row
    )
