"""Quoted cells, which may hold anything: delimiters, comment marks, and even line breaks."""

import re
from collections.abc import Callable
from mmap import mmap

BREAK = "\u2028"  # stands for a line break within a cell, so that each row fills one line
CONTINUATION = "#! SET continued"  # a comment that takes the place of each further line of a row
_QUOTED = r'"((?:[^"]++|"")*+)"'  # with two quotation marks for each that the cell holds
QUOTED_CELL = rf"(?<![^\s,;|]){_QUOTED}(?![^\s,;|])"
_OPEN_LINE = re.compile(rb'(?m)^(?:[^"\n]*+"[^"\n]*+")*+[^"\n]*+"[^"\n]*+\n')


def has_open_line(text: bytes | mmap) -> bool:
    """Whether any line has an odd number of quotation marks."""
    return bool(_OPEN_LINE.search(text, 0, text.rfind(b'"') + 1))


def one_line_each(
    text: bytes | mmap, delimiters: str, comment: str, wanted: Callable[[str], bool] = bool
) -> bytes:
    """The text with each row on its first line, if the line that this gives is `wanted`.

    A quotation mark counts only where it begins a cell, and not in a line that matches `comment`.
    """

    def joined(row: re.Match) -> bytes:
        line, breaks = re.subn(rb"\r?\n", BREAK.encode(), row[0])
        if not breaks or not wanted(line.decode(errors="replace")):
            return row[0]
        return line + f"\n{CONTINUATION}".encode() * breaks

    cell = rf"(?: *{_QUOTED} *?(?=[{delimiters}]|\r?$)\r?|[^{delimiters}\n]*+)"
    row = rf'(?m)^(?![ \t]*{comment})(?=.*"){cell}(?:[{delimiters}]{cell})*+'
    return re.sub(row.encode(), joined, text)
