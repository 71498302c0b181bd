"""Opening a file of any supported format, told by its content rather than its name."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import pyarrow as pa

from tsjax.data.read import limits
from tsjax.data.read.formats.arrays import read_numpy
from tsjax.data.read.formats.comments import unwrapped
from tsjax.data.read.formats.decode import to_utf8
from tsjax.data.read.formats.delimited import split_cells
from tsjax.data.read.formats.documents import is_json, read_json
from tsjax.data.read.formats.frames import from_frame
from tsjax.data.read.formats.monash import is_tsf, read_tsf
from tsjax.data.read.formats.workbook import read_sheet
from tsjax.data.read.options import ReadOptions
from tsjax.data.read.tables.across import cells_across
from tsjax.data.read.tables.cells import Cells
from tsjax.data.read.tables.layout import find_table
from tsjax.data.read.tables.raw import RawTable
from tsjax.errors import UserError
from tsjax.wording import listed

_COMPRESSED: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda file: pa.CompressedInputStream(file, "zstd"),
}
_UNSUPPORTED = {
    b"\x89HDF": "an HDF5 file",
    b"%PDF": "a PDF",
    b"SQLite format": "an SQLite database",
    b"\x80\x04\x95": "a pickle, which could run code",
    b"\x80\x05\x95": "a pickle, which could run code",
    b"version https://git-lfs": "a Git LFS pointer, not the data (run `git lfs pull`)",
}
_DAMAGE = (
    OSError,
    EOFError,
    lzma.LZMAError,
    zlib.error,
    zipfile.BadZipFile,
    tarfile.TarError,
    pa.ArrowException,
    NotImplementedError,
)
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"
_MAX_LAYERS = 3


def read_file(path: Path, options: ReadOptions, notes: list[str]) -> RawTable:
    try:
        limits.check_bytes(path.stat().st_size)
        with path.open("rb") as file:
            data = _read_within_limit(file)
    except OSError as error:
        raise UserError(f"Cannot open the file: {error.strerror}.") from error
    try:
        for _ in range(_MAX_LAYERS):
            data = _unpack(data)
        return _read(data, options, notes)
    except _DAMAGE as error:
        raise UserError(f"The file is damaged or cut short ({error}). Export it again.") from error


def _read(data: bytes, options: ReadOptions, notes: list[str]) -> RawTable:
    if data.startswith(b"PAR1") and b"\x00" in data:
        return _read_parquet(data, notes)
    is_zip = data.startswith(b"PK\x03\x04")
    is_npz = is_zip and not _is_workbook(zipfile.ZipFile(io.BytesIO(data)).namelist())
    if is_npz or data.startswith(b"\x93NUMPY"):
        return read_numpy(data, options, notes)
    if is_zip or data.startswith(_OLD_OFFICE):
        return _table(read_sheet(data, options.sheet, notes), options, notes)
    for magic, kind in _UNSUPPORTED.items():
        if data.startswith(magic):
            raise UserError(f"This is {kind}. {limits.FORMATS}")
    data = to_utf8(data, options.encoding, notes)
    if is_json(document := unwrapped(data)):
        return read_json(document, options.sheet, notes)
    if is_tsf(data):
        return read_tsf(data, notes)
    return _table(split_cells(data, options, notes), options, notes)


def _table(cells: Cells, options: ReadOptions, notes: list[str]) -> RawTable:
    return cells_across(cells, options, notes) or find_table(cells, options.header, notes)


def _is_workbook(names: list[str]) -> bool:
    return bool({"xl/workbook.xml", "xl/workbook.bin", "content.xml"} & {*names})


def _read_parquet(data: bytes, notes: list[str]) -> RawTable:
    from pyarrow import parquet

    file = parquet.ParquetFile(pa.BufferReader(data))
    limits.check_shape(file.metadata.num_rows, file.metadata.num_columns)
    return from_frame(file.read().to_pandas(), notes)


def _unpack(data: bytes) -> bytes:
    """Takes off one layer of compression or archiving, if there is one."""
    for magic, opener in _COMPRESSED.items():
        if data.startswith(magic):
            with opener(io.BytesIO(data)) as file:
                return _read_within_limit(file)
    if data[257:263] in (b"ustar\x00", b"ustar "):
        with tarfile.open(fileobj=io.BytesIO(data)) as tar:
            member = tar.extractfile(_only([item.name for item in tar if item.isfile()]))
            return _read_within_limit(member) if member else b""
    if data.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            limits.check_bytes(sum(item.file_size for item in archive.infolist()))
            names = [name for name in archive.namelist() if not name.endswith("/")]
            if _is_workbook(names) or all(name.endswith(".npy") for name in names):
                return data
            if "[Content_Types].xml" in names:
                raise UserError(f"This office document is no workbook. {limits.FORMATS}")
            if archive.getinfo(name := _only(names)).flag_bits & 1:
                raise UserError("The archive has a password. Unpack it first.")
            return archive.read(name)
    return data


def _only(names: list[str]) -> str:
    # macOS adds hidden companions to every archive, and the World Bank adds descriptions.
    names = [name for name in names if not Path(name).name.startswith((".", "Metadata_"))]
    if len(names) != 1:
        raise UserError(f"The archive holds {listed(names) or 'nothing'}. Give one data file.")
    return names[0]


def _read_within_limit(file: IO[bytes]) -> bytes:
    blocks, size = [], 0
    while block := file.read(1 << 24):
        size += len(block)
        limits.check_bytes(size)
        blocks.append(block)
    return b"".join(blocks)
