"""What and how much is read. Traffic, the largest benchmark, has 15 million cells."""

from tsjax.errors import UserError

FORMATS = "Give CSV, JSON, a workbook, Parquet or NPZ."
MAX_BYTES = 2 * 1024**3
MAX_ROWS = 50_000_000
MAX_CHANNELS = 20_000
MAX_CELLS = 200_000_000


def check_bytes(size: int) -> None:
    if size > MAX_BYTES:
        raise UserError(
            f"The data, unpacked, is over the limit of {MAX_BYTES / 1024**3:g} GiB. "
            "Keep fewer rows or columns."
        )


def check_shape(rows: int, columns: int) -> None:
    for count, limit, what in (
        (columns, MAX_CHANNELS, "columns"),
        (rows, MAX_ROWS, "rows"),
        (rows * columns, MAX_CELLS, "cells"),
    ):
        if count > limit:
            raise UserError(
                f"The data has at least {count:,} {what}, over the limit of {limit:,}. "
                "Keep fewer rows or columns."
            )
