"""Telling text, LabVIEW, .npy, .xlsx and gzip files apart, and loading each as a table."""

import csv
import gzip
import io
import re
import tempfile
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from datetime import datetime, time
from mmap import ACCESS_READ, mmap
from pathlib import Path

import numpy as np
import pandas as pd
from langevin_paper.series import MAX_SAMPLES, MIN_SAMPLES

from .delimited import Text, from_text, to_utf8
from .layout import kind_of
from .segments import stated_times, without_labview_headers
from .tables import Table, folded

_MAX_BYTES = 8 * 2**30
_MAX_VALUES = 4 * MAX_SAMPLES  # in an array, which may hold times and error bars too
_PROBE = 2**28  # unpacked bytes from which the size of the whole is foretold
_CHUNK = 2**22  # bytes unpacked at a time
_BARE_FORMULA = re.compile(  # a cell without a value, unless that is an empty text
    rb'<c( r="\w+")(?![^>]*t="str")[^>]*><f\b[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)
_DAY_ZERO = {1900: datetime(1899, 12, 31), 1904: datetime(1904, 1, 1)}  # of Excel's two calendars
_FALSE_LEAP_DAY = 59  # the first has a 29 February 1900, and from here on its days are ambiguous
_HOURS = "Give the column the format [h]:mm:ss."
_GZIP, _ZIP, _NPY, _LABVIEW = b"\x1f\x8b", b"PK\x03\x04", b"\x93NUMPY", b"LabVIEW Measurement"


def load(
    path: Path,
    decimal: str | None,
    encoding: str | None,
    sheet: str | None,
    missing: list[str],
    ragged: bool,
    text_column: int | str | None = None,
) -> Table:
    """Read a file by what it holds, whatever its extension.

    `ragged` rows may differ in length. The cells of `text_column` stay as they were written.
    """
    # Only words go to pandas, which would blank a number in the times and tracks as well.
    codes = {code: pd.to_numeric(code.replace(",", "."), errors="coerce") for code in missing}
    words = [code for code, number in codes.items() if np.isnan(number)]
    numbers = [float(codes[code]) for code in codes if code not in words]
    with _unpacked(path) as plain, _mapped(plain) as text:
        if text[: len(_NPY)] == _NPY:
            return replace(_from_npy(plain), codes=numbers)
        if text[: len(_ZIP)] == _ZIP:
            text, encoding = _sheet_as_text(bytes(text), sheet).encode(), "utf-8"
        text = to_utf8(text, encoding)
        labview = text[: len(_LABVIEW)] == _LABVIEW
        text, units = without_labview_headers(bytes(text)) if labview else (text, [])
        try:
            table = from_text(text, plain, decimal, words, ragged, text_column)
        except csv.Error as error:
            raise ValueError(f"it is not a delimited table ({error}).") from None
        except pd.errors.ParserError as error:
            cause = str(error).rpartition("C error: ")[2].strip()
            raise ValueError(f"its rows do not line up: {cause}. Correct that line.") from None
    if not (labview and table.is_numeric(0)):  # its own column of times comes first
        table.stated_times, doubts = stated_times(table.remarks, table.frame.index, labview)
        table.warnings += doubts
    return replace(table, codes=numbers, units=units or table.units)


def _mapped(path: Path) -> AbstractContextManager[Text]:
    with path.open("rb") as file:
        try:
            return mmap(file.fileno(), 0, access=ACCESS_READ)
        except (OSError, ValueError):  # an empty file, or a file system that cannot map
            return nullcontext(file.read())


@contextmanager
def _unpacked(path: Path) -> Iterator[Path]:
    """The file itself, or a temporary one with what it unpacks to or what a pipe delivers."""
    _check_size(size := path.stat().st_size)
    with path.open("rb") as file:
        packed = file.peek(2).startswith(_GZIP)
        if file.seekable() and not packed:
            yield path
            return
        source = gzip.GzipFile(fileobj=file) if packed else file
        with tempfile.TemporaryDirectory() as folder:
            with Path(folder, "unpacked").open("wb") as copy:
                try:
                    while copy.write(source.read(_CHUNK)):
                        foretell = copy.tell() > _PROBE and file.seekable()
                        _check_size(copy.tell() * (size / file.tell() if foretell else 1))
                except (EOFError, gzip.BadGzipFile, zlib.error) as error:
                    raise ValueError(
                        f"it is a damaged gzip file ({error}). Copy it again."
                    ) from None
            yield Path(copy.name)


def _check_size(size: float) -> None:
    if size > _MAX_BYTES:
        raise ValueError(f"its data are larger than the limit of {_MAX_BYTES >> 30} GiB. Split it.")


def _from_npy(path: Path) -> Table:
    try:
        with warnings.catch_warnings(action="ignore"):
            array = np.load(path, mmap_mode="r")
        for name in array.dtype.names or ():
            if array.dtype[name].kind == "U":  # a damaged character would crash pandas
                array[name].astype(array.dtype[name].newbyteorder("<")).tobytes().decode(
                    "utf-32-le"
                )
    except Exception as error:  # NumPy evaluates the header as Python, which fails in many ways
        raise ValueError(f"it is not a complete .npy array of numbers ({error}).") from None
    kinds = {array.dtype[name].kind for name in array.dtype.names or ()}
    readable = array.dtype.kind in "fiu" or (kinds and "V" not in kinds and array.ndim == 1)
    if array.ndim not in (1, 2) or not readable or not 0 < array.size <= _MAX_VALUES:
        raise ValueError(
            f"it holds {array.dtype} values of shape {array.shape}. Save real numbers in one or "
            f"two dimensions, with at most {MAX_SAMPLES:,} samples."
        )
    if surplus := path.stat().st_size - array.offset - array.nbytes:
        raise ValueError(
            f"{surplus:,} bytes follow its first array, as when np.save appends to a file. Join "
            "the arrays with np.concatenate, or save each in a file of its own."
        )
    frame = pd.DataFrame(array.astype(array.dtype.newbyteorder("=")))
    names = [list(array.dtype.names)] if array.dtype.names else []
    frame.index, frame.columns = range(1, len(frame) + 1), range(frame.shape[1])
    return Table(frame, names)


def _sheet_as_text(raw: bytes, sheet: str | None) -> str:
    try:
        archive = zipfile.ZipFile(io.BytesIO(raw))
        size = sum(entry.file_size for entry in archive.infolist())
        if size <= _MAX_BYTES:
            with warnings.catch_warnings(action="ignore"):  # openpyxl's, about styles
                options = {"header": None, "dtype": object, "keep_default_na": False}
                sheets = pd.read_excel(
                    _with_formulas_marked(archive), None, engine="openpyxl", **options
                )
    except Exception:  # of the many kinds that zipfile, zlib, the XML parser and openpyxl raise
        raise ValueError(
            "it is an archive or a damaged workbook. Unpack it, or save it as CSV."
        ) from None
    _check_size(size)
    if sheet is None:
        numbers = {
            name: cells.map(lambda c: kind_of(str(c)) == "number").sum().sum()
            for name, cells in sheets.items()
        }
        enough = min(MIN_SAMPLES, max(numbers.values(), default=0))
        chosen = [name for name in sheets if numbers[name] >= enough]
    else:
        chosen = [name for name in sheets if folded(name) == folded(sheet)]
    if len(chosen) != 1:
        raise ValueError(
            f"it has the sheets {', '.join(map(repr, sheets))}. Pick one with --sheet."
        )
    cells = pd.DataFrame({k: _as_text(column) for k, column in sheets[chosen[0]].items()})
    return cells.to_csv(sep="\t", header=False, index=False, quoting=csv.QUOTE_ALL)


def _as_text(column: pd.Series) -> list[str]:
    """A workbook gives a time past 24 hours as a date in the first days of its calendar."""
    cells = column.tolist()
    for row, cell in enumerate(cells if any(isinstance(cell, time) for cell in cells) else ()):
        if isinstance(cell, datetime) and cell.year in _DAY_ZERO:
            cells[row] = cell - _DAY_ZERO[cell.year]
            if cell.year == 1900 and cells[row].days >= _FALSE_LEAP_DAY:
                raise ValueError(f"its time of day runs on for months by line {row + 1}. {_HOURS}")
    return ["" if pd.isna(cell) else " ".join(str(cell).split()) for cell in cells]


def _with_formulas_marked(archive: zipfile.ZipFile) -> io.BytesIO:
    """A formula that was never calculated would pass for an empty cell, and so for a gap."""
    mark = rb'<c\1 t="str"><v>a formula with no stored value</v></c>'
    copy = io.BytesIO()
    with zipfile.ZipFile(copy, "w") as marked:
        for name in archive.namelist():
            marked.writestr(name, _BARE_FORMULA.sub(mark, archive.read(name)))
    return copy
