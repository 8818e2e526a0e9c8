"""Working out how a delimited text file is laid out, from its first lines."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from itertools import groupby, pairwise, takewhile

from .quotes import BREAK, QUOTED_CELL

MISSING = {
    *("", "na", "n/a", "n.a.", "n.a", "<na>", "nat", "null", "none", "nil", "nd", "n.d."),
    *("missing", "nan", "-nan", "+nan", "nan(ind)", "-nan(ind)", "1.#qnan", "-1.#ind"),
    *("?", ".", "-", "--", "---", "–", "—", "*", "***", "****", "\\n"),
    "MM",  # as buoys write it; in lower case it is a unit
    *("#n/a", "#na", "#nv", "#null!", "#num!", "#value!", "#div/0!", "#ref!"),
}
COMMENT = r"(?:#(?!(?i:n/a|na\b|nv\b|null!|num!|value!|div/0!|ref!))|%|//|!)"
PADDED = " "  # as a delimiter: any run of blanks
GROUPING = "'’ \u00a0\u202f"  # besides whichever of . and , is not the decimal mark
_SAMPLE_ROWS = 300  # the last of the first lines, which are the surest to be data
_SAMPLE_COLUMNS = 50  # no more are examined in a wide table
_CLEAR_SHARE = 0.6  # a tab, ; or | wins if it makes sense of this share of what blanks do
_ENOUGH_FIELDS = 3  # a row of data has this many fields, or more than half of the table's
_LONGEST_SUMMARY = 20  # lines such as "mean,0.3" next to the table
_MOST_HEADINGS = 50  # lines that may name the columns
_PLUMED_NAMES = "#! FIELDS "
VALUES = ("number", "date")  # the kinds of cell that hold data
_NUMBER = re.compile(
    rf"[-+−]?(?:(?:\d{{1,3}}(?:[.,{GROUPING}]\d{{3}})+|\d+)(?:[.,]\d*)?|[.,]\d+|inf(?:inity)?)"
    r"(?:[ed][-+−]?\d+)?",
    re.IGNORECASE,
)
CLOCK = r"\d+:\d\d(?::\d\d)?(?:\.\d+)?"
MONTHS = "jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"
_MONTH = f"(?:{'|'.join(MONTHS)})[a-z]*"
_DATE = re.compile(
    rf"(?:\d{{1,4}}[-/.]\d\d?[-/.]\d{{1,4}}|\d{{4}}-\d\d|\d\d?[-. ]+{_MONTH}[-., ]+\d+"
    rf"|{_MONTH}\.? \d\d?,? \d+|\d+ days?|{CLOCK}|\d{{8}}T\d+)"
    rf"(?:[T ,]+{CLOCK})?[ \w:+-]{{0,10}}(?:[ \[]\w+/[\w/+-]+\]?)?",
    re.IGNORECASE,
)


def kind_of(cell: str) -> str:
    if cell in MISSING or cell.lower() in MISSING:
        return "missing"
    return "number" if _NUMBER.fullmatch(cell) else "date" if _DATE.fullmatch(cell) else "text"


def is_comment(line: str) -> bool:
    return bool(re.match(rf"\s*{COMMENT}", line))


def split(line: str, delimiter: str) -> list[str]:
    line = line.replace(BREAK, " ")
    if delimiter == PADDED:
        return [cell.strip('"') for cell in re.findall(r'(?:"[^"]*")+|[^ \t]+', line)]
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


@dataclass(frozen=True)
class Shape:
    """What the rows look like, by which any line is judged."""

    delimiter: str
    kinds: list[str]  # what each column mostly holds

    def role(self, line: str) -> str:
        """A "row" has values wherever most rows do, and a "mixed" one has words there too."""
        cells = split(line, self.delimiter)
        if not any(cells):
            return "blank"
        values, words = self._compare(cells)
        width = max((k + 1 for k, kind in enumerate(self.kinds) if kind != "missing"), default=0)
        shaped = width <= len(cells) <= len(self.kinds)
        if is_comment(line):  # unless the sign begins a name, as in "#2"
            named = self.kinds[0] == "name" and re.match(rf"{COMMENT}[^\s#%!]", cells[0])
            if not (named and shaped and values):
                return "comment"
        if words:
            return "mixed" if values and shaped else "text"
        if len(cells) >= _ENOUGH_FIELDS or 2 * len(cells) > width:
            return "row" if values else "gap"
        return "short" if values else "text"

    def _compare(self, cells: list[str]) -> tuple[list[str], list[str]]:
        """In the columns of values: the cells that are such values, and those that are not."""
        pairs = zip(cells[:_SAMPLE_COLUMNS], self.kinds, strict=False)
        filled = [(c, k) for c, k in pairs if k in VALUES and kind_of(c) != "missing"]
        values = [cell for cell, usual in filled if kind_of(cell) == usual]
        return values, [cell for cell, _ in filled if cell not in values]

    def margin(self, lines: list[str], top: bool) -> int:
        """How many lines lie outside the table, of those that run from one end of the file inwards.

        Beyond its outermost "row", the table goes on until a line of text. Only a few mixed lines
        whose words no other has, such as "mean,0.3", are left out.
        """
        roles = list(takewhile(lambda role: role != "row", map(self.role, lines)))
        mixed = (line for line in set(lines) if "mixed" in roles and self.role(line) == "mixed")
        uses = Counter(word for line in mixed for word in set(split(line, self.delimiter)))
        edge = len(roles)
        for n in reversed(range(len(roles))):
            if roles[n] == "mixed":
                cells = split(lines[n], self.delimiter)
                values, words = self._compare(cells)
                recurs = all(uses[word] > 1 for word in words)
                many = roles[n : n + _LONGEST_SUMMARY + 1].count("mixed") > _LONGEST_SUMMARY
                many = many and "blank" not in roles[n:edge]
                cut_short = re.match(r"[-+]?\d", words[-1])
                mostly = len(values) > len(words) and cells[0] not in ("", *words) and not cut_short
                above = split(lines[n - 1], self.delimiter) if top and n else []
                headed = len(above) == len(cells) and roles[n - 1] == "text"
                if recurs or many or mostly or headed:
                    edge = n
            elif roles[n] == "gap" or (roles[n] == "short" and not top):
                edge = n
            elif roles[n] == "text" and lines[n] not in lines[:n]:  # a repeated heading may pass
                break
        return edge


@dataclass(frozen=True)
class Layout(Shape):
    start: int  # the first line of data, counted from 0
    headers: list[list[str]]  # rows that could name the columns, the likeliest first
    units: list[str]
    decimal: str | None  # None if nothing settles it
    row_names: bool  # whether the first column may lack a heading

    def names_in(self, line: str) -> list[str]:
        """The cells of a line that repeats a heading, in whatever order, or else nothing."""
        if line.startswith(_PLUMED_NAMES):
            return line.removeprefix(_PLUMED_NAMES).split()
        cells = _heading(line, self.delimiter, self.kinds, self.row_names)
        return cells if any(sorted(cells) == sorted(names) for names in self.headers) else []


def detect(lines: list[str], decimal: str | None, labels: int | None = None) -> Layout:
    """`labels` is a column that holds names, whatever they look like."""
    content = [n for n, line in enumerate(lines) if line.strip() and not is_comment(line)]
    if len(content) <= 1:  # every row may begin with a name such as "#1"
        content = [n for n, line in enumerate(lines) if re.match(r"\S\S", line)] or content
        labels = labels or 0
    tail = [lines[n] for n in content[-_SAMPLE_ROWS:]]
    wordless = [re.sub(QUOTED_CELL, _unless_text, line) for line in tail]
    delimiter = _delimiter(wordless, [lines[n] for n in content], decimal)
    sample = _typical_rows(tail, delimiter)
    kinds = []
    for k, column in enumerate(zip(*sample, strict=True)):
        counts = Counter(kind for kind in map(kind_of, column) if kind != "missing")
        kinds.append(
            "name" if k == labels else max(counts, key=counts.__getitem__, default="missing")
        )
    start = Shape(delimiter, kinds).margin(lines, top=True) if sample else len(lines)
    if start == len(lines):
        raise ValueError("it holds no rows of numbers. Check that this is the right file.")
    first = [cell for cell in split(lines[start], delimiter) if cell]
    numbered = first == [str(k) for k in range(len(first))] and len(kinds) > 1
    if numbered and start == content[0] and not any(row[-1].isdigit() for row in sample[1:]):
        start += 1  # the header that pandas gives to unnamed columns
    row_names = kinds[0] in ("text", "name") or all(
        a.isdecimal() and b == str(int(a) + 1) for a, b in pairwise(row[0] for row in sample)
    )
    names = split(lines[start - 1], delimiter) if start - 1 in content else []
    if len(names) > len(kinds) and all(kind_of(name) == "text" for name in names):
        # Most rows lack their last fields, as with comments or a slow channel.
        rows = (line for line in lines[start:] if len(split(line, delimiter)) == len(names))
        if names[-1] == "Comment" or "row" in map(Shape(delimiter, kinds).role, rows):
            kinds += ["missing"] * (len(names) - len(kinds))
    headings = [_heading(line, delimiter, kinds, row_names) for line in lines[:start]]
    ranked = _likeliest_names_first(headings, lines)
    headers = [headings[n] for n in ranked[:_MOST_HEADINGS]]
    units = _units(headings, ranked) if ranked else []
    decimal = decimal or decimal_mark([cell for row in sample for cell in row[:_SAMPLE_COLUMNS]])
    if decimal is None and delimiter == ";":  # the reason for semicolons
        decimal = "," if any("," in cell for row in sample for cell in row) else "."
    return Layout(delimiter, kinds, start, headers, units, decimal, row_names)


def _unless_text(quoted: re.Match) -> str:
    """A delimiter within a quoted remark says nothing about the table."""
    return '"text"' if kind_of(quoted[1]) == "text" else quoted[0]


def _typical_rows(lines: list[str], delimiter: str) -> list[list[str]]:
    """The rows that hold a value and have the commonest number of fields."""
    rows = [split(line, delimiter) for line in lines]
    rows = [row for row in rows if any(kind_of(cell) in VALUES for cell in row)]
    widths = Counter(map(len, rows))
    width = max(widths, key=lambda width: (widths[width], width), default=0)
    return [row for row in rows if len(row) == width]


def _delimiter(tail: list[str], lines: list[str], decimal: str | None) -> str:
    def understood(delimiter: str) -> float:
        rows = [row[:_SAMPLE_COLUMNS] for row in _typical_rows(tail, delimiter)]
        if not rows or len(rows[0]) == 1:
            return 0
        return sum(kind_of(cell) != "text" for row in rows for cell in row) / len(rows[0])

    widths = {mark: {len(split(line, mark)) for line in tail} or {1} for mark in "\t;|,"}
    regular = any(len(found) == 1 and min(found) >= _ENOUGH_FIELDS for found in widths.values())
    for delimiter in "\t;|":
        if regular and min(widths[delimiter]) == 1:  # it only occurs within some cells
            continue
        if understood(delimiter) >= max(_CLEAR_SHARE * understood(PADDED), 1):
            return delimiter
    # Beside a slow channel, most rows hold only their time.
    pairs = [line for line in tail if list(map(kind_of, line.split())) == ["number"] * 2]
    sparse = sum(kind_of(line.strip()) == "text" for line in pairs) > 2 and not understood(",")
    if sparse or understood(",") < understood(PADDED):
        return PADDED
    # "1,5" is one number or two.
    rows = [line.strip() for line in lines if re.match(r"\s*[-+]?\d", line)]
    if not understood(",") or not rows or not all(kind_of(row) == "number" for row in rows):
        return ","
    if any("." in row.rpartition(",")[0] for row in rows) or decimal:
        return ";" if decimal == "," or not decimal else ","
    if any(re.search(r"^-0,|,0\d+$", row) for row in rows):
        return ";"  # which does not occur, so each line is one field
    if any("." in row for row in rows):
        return ","
    titles = [
        line for line in lines if line.strip() not in rows and kind_of(line.strip()) == "text"
    ]
    if not titles:
        raise ValueError(
            f"a line such as {rows[0]!r} may be one number or two. Give --decimal , if the "
            "comma is a decimal mark, or --decimal . if it separates columns."
        )
    return "," if any(len(split(title, ",")) == 2 for title in titles) else ";"


def _heading(line: str, delimiter: str, kinds: list[str], row_names: bool) -> list[str]:
    """A line above the data as one cell for each column, or nothing if it does not fit them."""
    width = len(kinds)
    bare = re.sub(rf"^{_PLUMED_NAMES}|^#! SET .*|^\s*{COMMENT}+ *", "", line)
    cells = split(bare, delimiter) if bare.strip() else []
    for separator in (r"\s{2,}|\t", r"\s+(?![\[(])"):  # names with blanks or units in them
        if delimiter == PADDED and len(cells) != width:
            cells = re.split(separator, bare.strip())
    if len(cells) == width - 1 and kinds[-1] == "missing":  # a delimiter ends each data row
        cells = [*cells, ""]
    elif len(cells) == width - 1 and row_names and not is_comment(line):  # as R writes tables
        cells = ["", *cells]
    return cells if len(cells) == width and any(cells) else []


def _likeliest_names_first(headings: list[list[str]], lines: list[str]) -> list[int]:
    """The line numbers of the headings. Each step below overrules those before it."""
    # Start with the block of headings nearest to the data, from its top: names precede units.
    runs = groupby(range(len(headings)), key=lambda n: bool(headings[n]))
    blocks = [list(run) for is_heading, run in runs if is_heading]
    ranked = [n for block in reversed(blocks) for n in block]
    # Prefer the rows that look most like names, and above all those that are not comments.
    ranked.sort(key=lambda n: _likeness_to_names(headings[n]), reverse=True)
    ranked.sort(key=lambda n: is_comment(lines[n]))
    return ranked


def _likeness_to_names(cells: list[str]) -> int:
    words = sum(kind_of(cell) in ("text", "date") or cell == "MM" for cell in cells)
    has_clock = any(cell.lower() in ("time", "date") for cell in cells)  # unlike a row of titles
    bracketed = sum(cell.startswith(("(", "[")) for cell in cells)  # as units are
    return words + has_clock - bracketed


def _units(headings: list[list[str]], ranked: list[int]) -> list[str]:
    """Of the headings just below the names, the first in rank that has brackets, or else any."""
    below = list(takewhile(lambda n: headings[n], range(ranked[0] + 1, len(headings))))
    block = [headings[n] for n in ranked if n in below]
    for cells in block:
        if any(cell.startswith(("(", "[")) for cell in cells):
            return cells
    return block[0] if block and len(block[0]) > 1 else []  # a single column fits under any title


def decimal_mark(cells: list[str]) -> str | None:
    """The decimal mark that these cells prove. "1,234" and "1.234" prove nothing."""
    votes: Counter[str] = Counter()
    for cell in cells:
        marks = re.findall("[.,]", cell)
        if marks and kind_of(cell) == "number":
            if len(marks) > 1 and len(set(marks)) == 1:
                votes["," if marks[0] == "." else "."] += 1
            elif not re.fullmatch(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}", cell):
                votes[marks[-1]] += 1
    return votes.most_common(1)[0][0] if votes else None
