"""From a text, .npy or .xlsx file to columns."""

import codecs
import csv
import io
import re
import unicodedata
import warnings
import zipfile
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ._compile import Array
from .layout import COMMENT, GROUPING, MISSING, PADDED, Layout, decimal_mark, detect, kind_of, split
from .series import MAX_SAMPLES

_HEAD = 200_000  # bytes that decide the layout
_MAX_BYTES = 8 * 2**30
_SPELLINGS = {case(word) for word in MISSING for case in (str.lower, str.upper, str.title)} | {
    "NaN"
}


@dataclass
class Table:
    frame: pd.DataFrame  # indexed by line number, with columns numbered from 0
    headers: list[list[str]] = field(default_factory=list)
    decimal: str | None = "."  # None if nothing in the file settles it
    notes: list[str] = field(default_factory=list)

    def label(self, position: int) -> str:
        name = self.headers[0][position] if self.headers else ""
        return f"{position} ({name!r})" if name else f"{position}"

    def listing(self, positions: list[int]) -> str:
        return ", ".join(map(self.label, positions[:12])) + ", ..." * (len(positions) > 12)

    def find(self, column: int | str) -> int:
        """The position of a column, given that or its name."""
        positions, wanted = list(range(self.frame.shape[1])), str(column).strip()
        if wanted.isdecimal() and int(wanted) in positions:
            return int(wanted)
        for form in (str, _folded, lambda name: _folded(re.sub(r"\s*[\[(].*", "", name))):
            for names in self.headers:
                matches = [k for k, name in enumerate(names) if name and form(name) == form(wanted)]
                if len(matches) > 1:
                    raise ValueError(
                        f"{wanted!r} names the columns {self.listing(matches)}. Give a position."
                    )
                if matches:
                    return matches[0]
        raise ValueError(
            f"it has no column {wanted!r}. Its columns are {self.listing(positions)}. Give a name "
            "or a position, and --encoding if the names look garbled."
        )

    def is_numeric(self, position: int) -> bool:
        cells = self.frame[position]
        if cells.dtype.kind in "fiu":
            return bool(cells.notna().any())
        kinds = [kind_of(str(cell).strip()) for cell in cells.dropna().iloc[:200]]
        return kinds.count("number") > kinds.count("text") + kinds.count("date")

    def numbers(self, position: int) -> Array:
        """A column as floats, NaN where missing. Anything else is an error."""
        cells = self.frame[position]
        if cells.dtype.kind in "fiu":
            return cells.to_numpy(dtype=float)
        text = cells.fillna("").astype(str).str.strip()
        mark = decimal_mark(text[text != ""].iloc[:5000].tolist()) or self.decimal
        if mark is None and text.str.contains(",").any():
            raise ValueError(
                f"in {text[text.str.contains(',')].iloc[0]!r} the comma may be a decimal mark or "
                "may group thousands. Give --decimal , or --decimal . to say which mark is decimal."
            )
        mark = mark or "."
        group = f"[{GROUPING}{',' if mark == '.' else '.'}]"
        grouped = text.str.fullmatch(rf"[-+−]?[1-9]\d{{0,2}}(?:{group}\d{{3}})+(?:\{mark}\d*)?")
        plain = text.mask(grouped, text[grouped].str.replace(group, "", regex=True))
        plain = plain.str.translate(str.maketrans(f"−Dd{mark}", "-ee."))
        values = pd.to_numeric(plain, errors="coerce").to_numpy(dtype=float)
        unread = text[np.isnan(values)]
        unread = unread[~unread.str.lower().isin(MISSING)]
        if len(unread):
            raise ValueError(
                f"line {unread.index[0]} has {unread.iloc[0][:40]!r} in column "
                f"{self.label(position)}, which is not a number. Choose another column, correct "
                "the line, or declare the value a gap with --missing."
            )
        return values


def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def load(
    path: Path,
    decimal: str | None,
    encoding: str | None,
    sheet: str | None,
    missing: list[str],
    ragged: bool,
) -> Table:
    """Read a file by what it holds, whatever its extension. `ragged` rows may differ in length."""
    if path.stat().st_size > _MAX_BYTES:
        raise ValueError(f"it is larger than the limit of {_MAX_BYTES >> 30} GiB. Split it.")
    with path.open("rb", buffering=0) as file:
        raw = file.read(6)
        if raw == b"\x93NUMPY":
            return _from_npy(path)
        if file.seekable():  # joining the parts would copy a large file
            file.seek(0)
            raw = b""
        raw += file.read()
    if raw.startswith(b"PK\x03\x04"):
        raw, encoding = _sheet_as_text(raw, sheet).encode(), "utf-8"
    try:
        return _from_text(_to_utf8(raw, encoding), decimal, missing, ragged)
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
        chosen = [name for name in sheets if _folded(name) == _folded(sheet)]
    if len(chosen) != 1:
        raise ValueError(
            f"it has the sheets {', '.join(map(repr, sheets))}. Pick one with --sheet."
        )
    cells = sheets[chosen[0]].map(lambda cell: "" if pd.isna(cell) else " ".join(str(cell).split()))
    return cells.to_csv(sep="\t", header=False, index=False, quoting=csv.QUOTE_ALL)


def _to_utf8(raw: bytes, encoding: str | None) -> bytes:
    """UTF-8 with LF line ends."""
    if encoding is None:
        head = raw[:4096]
        nulls = [head[first::2].count(0) > len(head) / 4 for first in (0, 1)]
        if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
            encoding = "utf-32"
        elif head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            encoding = "utf-16"
        elif nulls[0] != nulls[1]:
            encoding = "utf-16-be" if nulls[0] else "utf-16-le"
        elif not raw.isascii():
            try:
                raw.decode()
            except UnicodeDecodeError:
                encoding = "cp1252"  # a wrong guess garbles names, never digits
    if encoding:
        try:
            raw = raw.decode(encoding, errors="replace").encode()
        except LookupError:
            raise ValueError(
                f"the encoding {encoding!r} is unknown. Try cp1252 or utf-8."
            ) from None
    raw = raw.rstrip(b"\x00\x1a")
    if not raw.isascii():
        raw = raw.replace(codecs.BOM_UTF8, b"")
    if b"\x00" in raw or len(re.findall(rb"[\x01-\x08\x0e-\x1f]", raw[:4096])) > 3:
        raise ValueError(
            "it is binary. Give delimited text, .npy or .xlsx; unpack or convert others."
        )
    if b"\r" in raw:
        raw = raw.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return raw


def _from_text(raw: bytes, decimal: str | None, missing: list[str], ragged: bool) -> Table:
    cut = raw.find(b"\n", _HEAD)
    layout = detect(raw[: cut if cut > 0 else None].decode().split("\n")[:3000], decimal)
    mark = decimal or decimal_mark([cell for row in layout.sample for cell in row[:50]])
    if mark is None and layout.delimiter == ";":  # the reason for semicolons
        mark = "," if any("," in cell for row in layout.sample for cell in row) else "."
    notes: list[str] = []
    raw = _without_footer(raw, layout, notes)
    width, skip = len(layout.kinds), _lines_to_skip(raw, layout)
    if ragged:
        lines, separator = raw.split(b"\n")[layout.start :], layout.delimiter.strip(" ").encode()
        width = max(len(line.split(separator or None)) for line in lines)

    # pandas objects to a field too many in every row but the first; a spare column catches that.
    opening = raw[:_HEAD].decode(errors="ignore").split("\n")[layout.start : layout.start + 1]
    spare = any(len(split(line, layout.delimiter)) > width for line in opening)

    def parse(text: bytes) -> pd.DataFrame:
        padded = layout.delimiter == PADDED
        with warnings.catch_warnings(action="ignore"):  # mixed columns are sorted out later
            return pd.read_csv(
                io.BytesIO(text),
                sep=r"\s+" if padded else layout.delimiter,
                names=range(width + spare),
                index_col=False,
                skiprows=skip,
                skip_blank_lines=False,
                skipinitialspace=not padded,
                keep_default_na=False,
                na_values=_SPELLINGS | set(missing),
                decimal=mark or ".",
            )

    try:
        frame = parse(raw)
        if layout.delimiter == PADDED and not ragged and frame[width - 1].isna().any():
            frame = parse(_fill_blank_fields(raw, width, skip))
    except pd.errors.ParserError as error:
        cause = str(error).rpartition("C error: ")[2].strip()
        raise ValueError(f"its rows do not line up: {cause}. Correct that line.") from None
    frame.index = range(layout.start + 1, len(frame) + layout.start + 1)
    if len(skip) > layout.start:
        frame.index = np.delete(np.arange(1, len(frame) + len(skip) + 1), skip)
    surplus = frame.pop(width).dropna() if spare else pd.Series()
    surplus = surplus[~surplus.astype(str).str.match(COMMENT)]
    if len(surplus):
        raise ValueError(
            f"line {surplus.index[0]} has more than {width} fields. Correct that line."
        )
    headers = [names + [""] * (width - len(names)) for names in layout.headers]
    return Table(frame, headers, mark, notes)


def _without_footer(raw: bytes, layout: Layout, notes: list[str]) -> bytes:
    """Cut off trailing blank lines, and up to 20 closing lines that are not data."""
    end = len(raw)
    dropped: list[str] = []
    while end > 0 and len(dropped) <= 20:
        start = raw.rfind(b"\n", 0, end) + 1
        line = raw[start:end].decode()
        if line.strip(' \t,;|"'):
            if layout.is_data(line):
                if dropped:
                    notes.append(f"Left out the closing text from {dropped[-1][:40]!r} on.")
                return raw if raw[end:] in (b"", b"\n") else raw[:end]
            dropped += [] if re.match(rf"\s*{COMMENT}", line) else [line]
        end = start - 1
    return raw


def _lines_to_skip(raw: bytes, layout: Layout) -> list[int]:
    """The preamble, comments, repeated headers and blank lines, counted from 0."""
    preamble = [line for _, line in zip(range(layout.start), io.BytesIO(raw), strict=False)]
    position = max(sum(map(len, preamble)) - 1, 0)
    patterns = [
        re.escape(line)
        for line in preamble[-3:]
        if (letter := re.search(rb"[A-Za-z]", line))
        and raw.find(letter.group(), position) > 0  # a single byte is found much faster
        and raw.find(line, position) > 0
    ]
    if any(raw.find(sign, position) > 0 for sign in (b"#", b"%", b"/", b"!")):
        patterns.append(rb"[ \t]*" + COMMENT.encode())
    # In a single column a blank line is an empty cell, unless the whole file is double-spaced.
    single = len(layout.kinds) == 1
    if not single or not re.search(rb"\S *\n *\S", raw[position + 1 : position + 100_000]):
        codes = np.frombuffer(raw, np.uint8)[position:]
        if _has_blank_ending(codes):  # far quicker than the pattern
            patterns.append(rb"[ \t]*\n" if layout.delimiter != "\t" else rb" *\n")
    skip, line = list(range(layout.start)), raw.count(b"\n", 0, position)
    if patterns:
        for match in re.compile(rb"\n(?=" + b"|".join(patterns) + b")").finditer(raw, position):
            line += raw.count(b"\n", position, match.end())
            position = match.end()
            skip.append(line)
    return skip


def _has_blank_ending(codes: NDArray[np.uint8]) -> bool:
    """Whether any line is empty or ends in a blank."""
    pieces = (codes[start : start + 2**18 + 1] for start in range(0, len(codes), 2**18))
    return any(((piece[1:] == ord("\n")) & (piece[:-1] <= ord(" "))).any() for piece in pieces)


def _fill_blank_fields(raw: bytes, width: int, skip: list[int]) -> bytes:
    """In padded columns a blank field would shift its neighbours; place them by alignment."""
    lines, skipped, full = raw.split(b"\n"), set(skip), None
    for number, line in enumerate(lines):
        if number in skipped:
            continue
        if len(line.split()) >= width:
            full = line
            continue
        full = full or next(x for x in lines[number:] if len(x.split()) >= width)
        spans, cells = [match.span() for match in re.finditer(rb"\S+", full)], [b"NA"] * width
        for match in re.finditer(rb"\S+", line):
            under = [k for k, (a, b) in enumerate(spans) if a < match.end() and match.start() < b]
            if len(under) != 1 or cells[under[0]] != b"NA":
                raise ValueError(
                    f"line {number + 1} has fewer than {width} fields, and it is unclear which "
                    "is absent. Write NA in its place."
                )
            cells[under[0]] = match.group()
        lines[number] = b" ".join(cells)
    return b"\n".join(lines)
