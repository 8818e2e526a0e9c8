"""From the bytes of a delimited text file to a table."""

import codecs
import io
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from functools import cache
from mmap import mmap
from pathlib import Path

import numpy as np
import pandas as pd
from packaging.version import Version

from .layout import COMMENT, MISSING, PADDED, VALUES, Layout, detect, kind_of, split
from .quotes import BREAK, CONTINUATION, QUOTED_CELL, has_open_line, one_line_each
from .tables import QUOTED, Table

Text = bytes | mmap  # a file stays mapped, which spares a copy, until something in it must change
Skipped = dict[int, tuple[str, str]]  # the role and text of lines, which are counted from 0

_HEAD_BYTES, _HEAD_LINES = 200_000, 3000  # the layout is decided within both
_ENCODING_BYTES = 4096  # which show the encoding, or that the file is binary
_STRAY_CONTROLS = 3  # control characters that text may have among those
_HEADING_LINES = 3  # just above the data, which may come again further down
_CACHED_BYTES = 2**18  # what fits in the processor's cache
_LF, _CR, _BLANK = b"\n\r "
_NUMERIC_BYTES = b"0123456789+-.eE:,;| \t\r\n"
_DIGITS = re.compile(r"[-+]?\b\d[\d.]*")
# Before version 3.1, pandas by default reads 0.00000000000000000012 as 0.
_ALL_DIGITS = {"float_precision": "round_trip"} if Version(pd.__version__) < Version("3.1") else {}
_SPELLINGS = {
    "NaN",
    *MISSING,
    *(case(word) for word in MISSING if word.islower() for case in (str.upper, str.title)),
}


def to_utf8(text: Text, encoding: str | None) -> Text:
    """UTF-8 with LF or CRLF line ends."""
    if encoding := encoding or _foreign_encoding(text):
        try:
            text = str(text, encoding, errors="replace").encode()
        except LookupError:
            raise ValueError(
                f"the encoding {encoding!r} is unknown. Try cp1252 or utf-8."
            ) from None
    if text[-1:] in (b"\x00", b"\x1a"):
        text = bytes(text).rstrip(b"\x00\x1a")
    if _holds(text, codecs.BOM_UTF8):
        text = bytes(text).replace(codecs.BOM_UTF8, b"")
    controls = re.findall(rb"[\x01-\x08\x0e-\x1f]", text[:_ENCODING_BYTES])
    if _holds(text, b"\x00") or len(controls) > _STRAY_CONTROLS:
        raise ValueError(
            "it is binary. Give delimited text, .npy or .xlsx; unpack or convert others."
        )
    if _holds(text, b"\r") and any(((a == _CR) & (b != _LF)).any() for a, b in _byte_pairs(text)):
        text = bytes(text).replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return text


def _foreign_encoding(text: Text) -> str | None:
    """The encoding, unless it is UTF-8."""
    head = text[:_ENCODING_BYTES]
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even_null, odd_null = (head[first::2].count(0) > len(head) / 4 for first in (0, 1))
    if even_null != odd_null:
        return "utf-16-be" if even_null else "utf-16-le"
    if np.frombuffer(text, np.uint8).max(initial=0) > 0x7F:  # beyond ASCII
        try:
            str(text, "utf-8")
        except UnicodeDecodeError:
            return "cp1252"  # a wrong guess garbles names, never digits
    return None


def _holds(text: Text, part: bytes, start: int = 0) -> bool:
    """A single byte is found much faster than several, so the first one is tried alone."""
    return text.find(part[:1], start) >= 0 and text.find(part, start) >= 0


def _byte_pairs(text: Text) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The bytes and their successors, piece by piece."""
    for start in range(0, len(text), _CACHED_BYTES):
        piece = np.frombuffer(text[start : start + _CACHED_BYTES + 1], np.uint8)
        yield piece[:-1], piece[1:]


def from_text(
    text: Text,
    path: Path,
    decimal: str | None,
    missing: list[str],
    ragged: bool,
    text_column: int | str | None,
) -> Table:
    """Find the layout, then the lines that are not rows, and let pandas parse all the others."""
    text = _with_whole_rows(text, decimal, named=text_column is not None)
    head = _head(text)
    layout, labels = detect(head, decimal), None
    if text_column is not None:
        labels = Table(pd.DataFrame(columns=range(len(layout.kinds))), layout.headers).find(
            text_column
        )
        layout = detect(head, decimal, labels)
    count = 1 + sum(int(np.count_nonzero(byte == _LF)) for byte, _ in _byte_pairs(text))
    skipped = _account(text, head, layout, count)
    text = _rewritten(text, skipped, layout)
    unbroken = len(skipped) == layout.start
    width, padded = len(layout.kinds), layout.delimiter == PADDED
    if ragged:
        separator = None if padded else layout.delimiter.encode()
        width = max(len(line.split(separator)) for line in bytes(text).split(b"\n")[layout.start :])
    # pandas objects to a field too many in every row but the first; a spare column catches that.
    spare = layout.start < len(head) and len(split(head[layout.start], layout.delimiter)) > width
    gaps = {k: {"", *missing, *(() if k == labels else _SPELLINGS)} for k in range(width + spare)}
    body = sum(len(line) for line in head[: layout.start])  # at most so far lies the first row

    def parse(text: Text) -> pd.DataFrame:
        # pandas works in parallel only if it opens the file itself and the rows are unbroken.
        with warnings.catch_warnings(action="ignore"):  # mixed columns are sorted out later
            return pd.read_csv(
                path if isinstance(text, mmap) else io.BytesIO(text),
                sep=r"\s+" if padded else layout.delimiter,
                names=range(width + spare),
                index_col=False,
                skiprows=layout.start if unbroken else list(skipped),
                skip_blank_lines=False,
                skipinitialspace=not padded and _holds(text, b" ", body),  # slow, so only if needed
                keep_default_na=False,
                na_values=_SPELLINGS | set(missing) if labels is None else gaps,
                dtype=None if labels is None else {labels: str},
                decimal=layout.decimal or ".",
                compression=None,
                **_ALL_DIGITS,
            )

    frame = parse(text)
    if padded and not ragged and frame[width - 1].isna().any():
        frame = parse(_fill_blank_fields(bytes(text), width, list(skipped)))
    lines = pd.RangeIndex(1, count + 1)
    lines = lines[layout.start :] if unbroken else lines.delete(list(skipped))
    if len(lines) != len(frame):
        line = lines[frame.map(lambda cell: "\n" in str(cell)).any(axis=1).argmax()]
        raise ValueError(f"a quotation mark from line {line} on is not closed. Remove it.")
    frame.index = lines
    doubts = _swallowed_rows(text, layout)
    if labels is not None and _holds(text, BREAK.encode()):
        frame[labels] = frame[labels].str.replace(BREAK, "\n")
    surplus = frame.pop(width).dropna() if spare else pd.Series()
    surplus = surplus[~surplus.astype(str).str.match(COMMENT)]
    if len(surplus):
        raise ValueError(
            f"line {surplus.index[0]} has more than {width} fields. Correct that line."
        )
    headers = [names + [""] * (width - len(names)) for names in layout.headers]
    remarks = {n + 1: line for n, (role, line) in skipped.items() if role != "blank line"}
    notes = _note(skipped)
    return Table(frame, headers, layout.decimal, notes, layout.units, [], doubts, remarks)


def _with_whole_rows(text: Text, decimal: str | None, named: bool) -> Text:
    """With each row on one line. If rows are `named`, a comment sign may begin one, as in "#2"."""
    if not has_open_line(text):
        return text
    comment = rf'{COMMENT}[\s#%!"]' if named else COMMENT
    try:  # only the delimiter says where a cell begins, so a first try allows any
        layout = detect(_head(one_line_each(text, ",;\t|", comment)), decimal)
    except ValueError:
        layout = detect(_head(text), decimal)

    def wanted(line: str) -> bool:
        """A stray mark in a title must not swallow the table."""
        return layout.role(line) == "row" or _rows_within(line, layout) <= _HEADING_LINES

    return one_line_each(
        text, " \t" if layout.delimiter == PADDED else layout.delimiter, comment, wanted
    )


def _rows_within(line: str, layout: Layout) -> int:
    """How many of the joined lines would be rows, if their quotation marks were mere letters."""
    parts = line.split(BREAK) if BREAK in line else []
    return sum("row" in map(layout.role, (part, part.replace('"', "'"))) for part in parts)


def _head(text: Text) -> list[str]:
    cut = text.find(b"\n", _HEAD_BYTES)
    return _lines(text[: cut if cut > 0 else None])[:_HEAD_LINES]


def _lines(raw: bytes) -> list[str]:
    return raw.decode(errors="replace").replace("\r", "").removesuffix("\n").split("\n")


def _account(text: Text, head: list[str], layout: Layout, count: int) -> Skipped:
    """Every line that is not a row. All others must come back from pandas."""
    tail = _lines(text[text.rfind(b"\n", 0, max(len(text) - _HEAD_BYTES, 0)) + 1 :])[::-1]
    footer = layout.margin(tail, top=False)
    end = max(count - footer, layout.start + 1) if footer < len(tail) else count
    outside = dict(enumerate(head[: layout.start]))
    titles = {_DIGITS.sub("0", line) for line in outside.values() if re.search("[A-Za-z]", line)}
    outside |= {n: tail[count - 1 - n] for n in range(end, count)}
    # In a single column a blank line is an empty cell, unless the whole file is double-spaced.
    breaks = re.findall(r"\S([ \n]*\n *)(?=\S)", "\n".join(head[layout.start :]))
    single_spaced = min((blank.count("\n") for blank in breaks), default=2) != 2
    blanks_are_gaps = len(layout.kinds) == 1 and single_spaced

    @cache
    def purpose(line: str, inside: bool) -> str | None:
        if line == CONTINUATION:
            return "continued line"
        role = layout.role(line)
        if inside and role in ("row", "gap", "short"):
            return None
        if role == "blank":
            is_gap = blanks_are_gaps or line.strip(" " if layout.delimiter == "\t" else " \t")
            return None if inside and is_gap else "blank line"
        names = layout.names_in(line)
        if names and (inside or not any(kind_of(name) in VALUES for name in names)):
            return "heading"
        if role == "comment":
            return role
        return "title" if not inside or _DIGITS.sub("0", line) in titles else None

    lines = sorted((dict(_unusual_lines(text, layout, head)) | outside).items())
    judged = ((n, purpose(line, n not in outside), line) for n, line in lines)
    return {n: (role, line) for n, role, line in judged if role}


def _unusual_lines(text: Text, layout: Layout, head: list[str]) -> Iterator[tuple[int, str]]:
    """The lines that may be no rows, with their numbers. Judging each line would be too slow."""
    before = next((k for k, kind in enumerate(layout.kinds) if kind in VALUES), 0)
    delimiter = re.escape(layout.delimiter)
    field = r"[ \t]*\S+[ \t]+" if layout.delimiter == PADDED else rf"[^{delimiter}\n]*{delimiter}"
    usual = rf"""(?![ \t]*{COMMENT})(?:{field}){{{before}}}[ \t"]*[-+]?\.?\d"""
    headings = [re.escape(line) for line in head[: layout.start][-_HEADING_LINES:] if line]
    pattern = re.compile(rf"\n(?={'|'.join([f'(?!{usual})', *headings])})(?=([^\r\n]*))".encode())
    start, number = text.find(b"\n"), 0
    while 0 <= start < len(text) - 1:
        end = text.find(b"\n", start + _CACHED_BYTES)
        piece, position = text[start : end if end > 0 else len(text) - (text[-1] == _LF)], 0
        codes = np.frombuffer(piece + b"\n", np.uint8)
        ends = codes == _LF
        blank = (ends[:-1] & (codes[1:] <= _BLANK)).any() and re.search(rb"\n\s*(\n|$)", piece)
        if blank or piece.translate(None, _NUMERIC_BYTES):
            line = number
            for match in pattern.finditer(piece):
                line += piece.count(b"\n", position, match.end())
                position = match.end()
                yield line, match[1].decode(errors="replace")
        start, number = end, number + int(np.count_nonzero(ends)) - 1


def _rewritten(text: Text, skipped: Skipped, layout: Layout) -> Text:
    """The text with all columns in the order of the first heading, and no quote left open."""
    first, *units = layout.headers or [[]]
    others = [sorted(cells) for cells in units if sorted(cells) != sorted(first)]
    found = {n: layout.names_in(line) for n, (role, line) in skipped.items() if role == "heading"}
    headings = {n: names for n, names in found.items() if sorted(names) not in others}
    open_quote = any('"' in re.sub(QUOTED_CELL, "", line) for _, line in skipped.values())
    if not open_quote and all(names == first for names in headings.values()):
        return text
    lines, names = _lines(bytes(text)), first
    for n, line in enumerate(lines):
        role = skipped[n][0] if n in skipped else "row"
        names = headings.get(n, names)
        if names != first and role in ("row", "title"):
            cells = split(line, layout.delimiter)
            lost = n == layout.start or (role == "title" and len(cells) == len(names))
            if lost or len(cells) > len(names) or len(set(first)) < max(len(first), 1):
                raise ValueError(f"its columns have changed by line {n + 1}. Split the file there.")
            named = dict(zip(names, (cell.replace('"', '""') for cell in cells), strict=False))
            line = layout.delimiter.join(f'"{named.get(name) or "NA"}"' for name in first)
        lines[n] = line if role == "row" else "#"  # pandas honours quotes even as it skips them
    return "\n".join([*lines, ""]).encode()


def _swallowed_rows(text: Text, layout: Layout) -> list[str]:
    """Two stray quotation marks, such as ditto marks, also make a cell that spans lines."""
    if not _holds(text, BREAK.encode()):
        return []
    for number, line in enumerate(_lines(bytes(text)), 1):
        if _rows_within(line, layout) > 1:  # one of them holds the values of the row itself
            return [
                f"A quoted cell from line {number} on holds lines that look like rows, and they "
                "were not read as samples. If they are samples, remove the quotation marks."
            ]
    return []


def _note(skipped: Skipped) -> list[str]:
    tally = Counter(role for role, _ in skipped.values())
    if tally <= Counter(heading=_HEADING_LINES):  # they were read
        return []
    counts = ", ".join(f"{n:,} {role}{'s' * (n > 1)}" for role, n in tally.items())
    titles = [(n + 1, line[:QUOTED]) for n, (role, line) in skipped.items() if role == "title"]
    example = " The last title is line {}: {!r}.".format(*titles[-1]) if titles else ""
    return [f"Lines that hold no sample: {counts}.{example}"]


def _fill_blank_fields(raw: bytes, width: int, skip: list[int]) -> bytes:
    """In padded columns a blank field would shift its neighbours; place them by alignment."""
    lines, skipped, full = raw.removesuffix(b"\n").split(b"\n"), set(skip), None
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
