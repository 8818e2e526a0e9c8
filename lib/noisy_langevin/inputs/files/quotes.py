"""Quoted cells, which may hold anything: delimiters, comment marks, and even line breaks."""

import re
from mmap import mmap

BREAK = "\u2028"  # stands for a line break within a cell, so that each row fills one line
CONTINUATION = "#! SET continued"  # a comment that takes the place of each further line of a row
# A quoted cell fills its field, and has two quotation marks for each that it holds.
QUOTED_CELL = r'(?<![^\s,;|])"((?:[^"]++|"")*+)"(?![^\s,;|])'
_OPEN_LINE = r'(?:[^"\n]*+"[^"\n]*+")*+[^"\n]*+"[^"\n]*+\n'  # with an odd number of marks


def one_line_each(text: bytes | mmap, comment: str) -> bytes | mmap:
    """The text with each row on its first line. A line that matches `comment` opens no cell."""
    if not re.compile(f"(?m)^{_OPEN_LINE}".encode()).search(text, 0, text.rfind(b'"') + 1):
        return text

    def joined(row: re.Match) -> bytes:
        line, breaks = re.subn(rb"\r?\n", BREAK.encode(), row[0])
        return line + f"\n{CONTINUATION}".encode() * breaks

    row = rf"(?m)^(?![ \t]*{comment})(?={_OPEN_LINE})(?:{QUOTED_CELL}|[^\n])*+"
    return re.sub(row.encode(), joined, text)
