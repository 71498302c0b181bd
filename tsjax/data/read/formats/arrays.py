"""NumPy arrays, in memory and in .npy or .npz files."""

import io

import numpy as np
import pandas as pd

from tsjax.data.read import limits
from tsjax.data.read.formats.frames import from_frame
from tsjax.data.read.options import ReadOptions
from tsjax.data.read.tables.raw import RawTable
from tsjax.errors import UserError, unknown
from tsjax.wording import listed, quoted


def from_array(array: np.ndarray, notes: list[str]) -> RawTable:
    return from_frame(_frame(array, notes), notes)


def read_numpy(data: bytes, options: ReadOptions, notes: list[str]) -> RawTable:
    """An NPZ file may hold an array of datetimes and one of channel names beside the values."""
    try:
        stored = np.load(io.BytesIO(data), allow_pickle=False)
        arrays = {"data": stored} if isinstance(stored, np.ndarray) else dict(stored)
    except ValueError as error:
        raise UserError(
            "The file is damaged, or holds pickled objects, which could run code. "
            "Save arrays of numbers."
        ) from error
    chosen = _choose(arrays, options.sheet)
    frame = _frame(arrays.pop(chosen), notes)
    for name, array in list(arrays.items()):
        if array.dtype.kind == "M" and array.shape == (len(frame),):
            frame.index = pd.DatetimeIndex(arrays.pop(name), name=name)
        elif array.dtype.kind == "U" and array.shape == (frame.shape[1],):
            frame.columns = pd.Index(arrays.pop(name))
    if arrays:
        notes.append(f"Read array {quoted(chosen)}, not {listed(arrays)}; --sheet chooses.")
    return from_frame(frame, notes)


def _choose(arrays: dict[str, np.ndarray], name: str | None) -> str:
    if name is not None:
        if name not in arrays:
            raise unknown("array", name, arrays)
        return name
    numeric = [key for key, array in arrays.items() if array.dtype.kind in "biufV" and array.ndim]
    usual = [key for key in numeric if key in ("data", "values")] or numeric
    if len(usual) != 1:
        raise UserError(f"The file holds the arrays {listed(arrays)}. Choose one with --sheet.")
    return usual[0]


def _frame(array: np.ndarray, notes: list[str]) -> pd.DataFrame:
    if array.ndim == 3 and array.shape[2]:
        notes.append(f"Took feature 0 of a (time, channel, feature) array of shape {array.shape}.")
        array = array[:, :, 0]
    if array.ndim not in (1, 2):
        raise UserError(f"An array must have the shape (time, channel), not {array.shape}.")
    columns = array.shape[1] if array.ndim == 2 else 1
    limits.check_shape(len(array), columns)
    if columns > len(array):
        notes.append(f"Shape {array.shape} is taken as (time, channel). Transpose it if it is not.")
    return pd.DataFrame(array.astype(array.dtype.newbyteorder("="), copy=False))
