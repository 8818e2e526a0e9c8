"""Telling text, .npy and .xlsx files apart, and loading each as a table."""

import csv
import io
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd

from ..series import MAX_SAMPLES
from .delimited import from_regular_file, from_text, to_utf8
from .layout import kind_of
from .tables import Table, folded

_LARGE = 2**22  # bytes from which it pays to try the direct way first
_MAX_BYTES = 8 * 2**30


def load(
    path: Path,
    decimal: str | None,
    encoding: str | None,
    sheet: str | None,
    missing: list[str],
    ragged: bool,
) -> Table:
    """Read a file by what it holds, whatever its extension. `ragged` rows may differ in length."""
    size = path.stat().st_size
    if size > _MAX_BYTES:
        raise ValueError(f"it is larger than the limit of {_MAX_BYTES >> 30} GiB. Split it.")
    with path.open("rb", buffering=0) as file:
        raw = file.read(6)
        if raw == b"\x93NUMPY":
            return _from_npy(path)
        plain = size > _LARGE and encoding is None and not ragged
        if plain and (table := from_regular_file(path, decimal, missing)):
            return table
        if file.seekable():  # joining the parts would copy a large file
            file.seek(0)
            raw = b""
        raw += file.read()
    if raw.startswith(b"PK\x03\x04"):
        raw, encoding = _sheet_as_text(raw, sheet).encode(), "utf-8"
    try:
        return from_text(to_utf8(raw, encoding), decimal, missing, ragged)
    except csv.Error as error:
        raise ValueError(f"it is not a delimited table ({error}).") from None


def _from_npy(path: Path) -> Table:
    try:
        array = np.load(path, mmap_mode="r")
    except (ValueError, EOFError) as error:
        raise ValueError(f"it is not a complete .npy array of numbers ({error}).") from None
    if array.ndim not in (1, 2) or array.dtype.kind not in "fiuV" or array.size > 4 * MAX_SAMPLES:
        raise ValueError(
            f"it holds {array.dtype} values of shape {array.shape}. Save real numbers in one or "
            f"two dimensions, with at most {MAX_SAMPLES:,} samples."
        )
    frame = pd.DataFrame(array.astype(array.dtype.newbyteorder("=")))
    names = [list(array.dtype.names)] if array.dtype.names else []
    frame.index, frame.columns = range(1, len(frame) + 1), range(frame.shape[1])
    return Table(frame, names)


def _sheet_as_text(raw: bytes, sheet: str | None) -> str:
    try:
        with warnings.catch_warnings(action="ignore"):  # openpyxl's, about styles
            options = {"header": None, "dtype": object, "keep_default_na": False}
            sheets = pd.read_excel(io.BytesIO(raw), None, engine="openpyxl", **options)
    except (zipfile.BadZipFile, KeyError, OSError, SyntaxError, TypeError, ValueError):
        raise ValueError(
            "it is an archive or a damaged workbook. Unpack it, or save it as CSV."
        ) from None
    if sheet is None:
        numbers = {
            name: cells.map(lambda c: kind_of(str(c)) == "number").sum().sum()
            for name, cells in sheets.items()
        }
        chosen = [name for name in sheets if numbers[name] >= min(100, max(numbers.values()))]
    else:
        chosen = [name for name in sheets if folded(name) == folded(sheet)]
    if len(chosen) != 1:
        raise ValueError(
            f"it has the sheets {', '.join(map(repr, sheets))}. Pick one with --sheet."
        )
    cells = sheets[chosen[0]].map(lambda cell: "" if pd.isna(cell) else " ".join(str(cell).split()))
    return cells.to_csv(sep="\t", header=False, index=False, quoting=csv.QUOTE_ALL)
