"""Telling the columns that label rows from those that hold values."""

import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tsjax.data.read.spelling.kinds import Kind, is_calendar_name, kind_of, words_of
from tsjax.data.read.spelling.steps import tells_time
from tsjax.data.read.tables.raw import as_text, is_text, tidy

_SOURCES = (
    "unique|series|store|shop|item|sku|product|article|sensor|station|meter|site|device|entity|"
    "node|host|channel|tag|ticker|symbol|variable|parameter|metric|field|measurement|location|"
    "room|city|region|country"
)
_REMARKS = (
    "status|quality|qc|notes?|comments?|remarks?|summary|description|conditions?|weather|sky|dir|"
    "direction|dst"
)
_TOTAL = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|average|mean)\W*", re.IGNORECASE)


def labels_of(column: pd.Series) -> NDArray[np.object_]:
    encoded = as_text(column).dictionary_encode()
    labels = np.array([tidy(label) for label in encoded.dictionary.to_pylist()], dtype=object)
    return labels[encoded.indices.to_numpy()]


def holds_words(column: pd.Series) -> bool:
    if not is_text(column):
        return False
    kinds = [kind_of(cell) for cell in column.drop_duplicates().iloc[:20]]
    return kinds.count(Kind.TEXT) > kinds.count(Kind.NUMBER)


def is_source_name(name: str) -> bool:
    """Whether a column's name says that it tells which thing was measured."""
    return bool(re.fullmatch(rf"(?i)_?({_SOURCES})[ _]?(id|name|code|no|nr|nbr|number)?", name))


def is_id_name(name: str) -> bool:
    return is_source_name(name) or bool(re.search(r"(?i:(^|[\W_])id)$|[a-z]I[dD]$", name))


def describes_rows(column: pd.Series, name: str) -> bool:
    """Whether its labels say how or when a value was read, and not what was read."""
    words = words_of(name)
    if not is_calendar_name(name) and (is_id_name(name) or is_source_name(words.split(" ")[-1])):
        return False
    if re.search(rf"\b({_REMARKS})\b|flag$", words) or is_calendar_name(name):
        return True
    # Labels like T1 and T2 name thermometers more often than steps.
    cells = as_text(column.drop_duplicates()[:50]).to_pylist()
    return all(tells_time(cell) and not re.fullmatch(r"\w[ _.-]?\d+", cell) for cell in cells)


def is_total(cell: str) -> bool:
    return _TOTAL.fullmatch(cell) is not None
