"""Records that are a line of delimited text each, as flow logs often are."""

import csv
import re
from collections.abc import Sequence
from itertools import chain

from graphtide.stream.decoding.codes import Code, RefusalError, shown
from graphtide.stream.decoding.fields import Fields
from graphtide.stream.decoding.names import folded
from graphtide.stream.decoding.payload import Parse
from graphtide.stream.wording import counted

BLANKS = " "  # as a delimiter: any run of spaces and tabs
PADDING = " \t\u00a0\u200b\ufeff"
DELIMITERS = ("\t", ";", "|", ",", BLANKS)  # the later ones also occur inside values

# With a blank in it. Before it, Apache writes an empty user as "".
BRACKETED_TIME = r'^((?:(?:[^"]|"")*? )??)\[([^]["]*\d:\d\d[^]["]* [^]["]*)\]( |$)'

_NOT_A_LINE = (b"{", b"[{", b"\0", b"\xef\xbb\xbf{")  # JSON, or a schema registry's header
_NUMBER = re.compile(r"[1-9]\d?")  # of a column


def as_quoted(line: str) -> str:
    """A line of a web server's log, which brackets its time and escapes quotes, as CSV has it."""
    line, count = re.subn(BRACKETED_TIME, r'\1"\2"\3', line)
    return re.sub(r'(\\\\)|\\(")', r"\1\2\2", line) if count else line


def split_line(line: str, delimiter: str) -> list[str] | None:
    """The cells, or None if a quote stays open.

    >>> split_line('a ; "b;c"', ";")
    ['a', 'b;c']
    """
    if delimiter == BLANKS:
        line = as_quoted(line.replace("\t", " ").strip(PADDING))
    reader = csv.reader([line, ""], delimiter=delimiter, skipinitialspace=True)
    try:
        cells = next(reader)
    except csv.Error:
        return None
    return [cell.strip(PADDING) for cell in cells] if reader.line_num == 1 else None


def half_quoted(cells: Sequence[str]) -> int:
    """A mark that occurs inside quotes, as in a browser's name, leaves cells with half a pair."""
    return sum(cell.count('"') % 2 for cell in cells if '"' in cell)


def numbered_columns(mappings: Sequence[Fields]) -> list[str]:
    """Up to the last in use, if the ends go by number."""
    first = mappings[0]
    if not all(_NUMBER.fullmatch(first.stated.get(role, [""])[0]) for role in first.required):
        return []
    names = (name for each in mappings for name in chain(each.tested, *each.stated.values()))
    last = max(map(int, filter(_NUMBER.fullmatch, names)), default=0)
    return [str(place + 1) for place in range(last)]


def misplaced(header: Sequence[str], columns: Sequence[str]) -> str | None:
    """Says so if a header has one of these columns in another place."""
    places = {folded(name): place for place, name in enumerate(header)}
    for place, name in enumerate(columns):
        if name != "-" and (actual := places.get(folded(name), place)) != place:
            where = f"as column {actual + 1}, and input.columns (--columns) as column {place + 1}"
            return f"the header has {shown(name)} {where}"
    return None


def line_parser(
    columns: Sequence[str], delimiter: str | None, otherwise: Parse, kept: Sequence[str] = ()
) -> Parse:
    """A line gives an object with these keys. A header or a comment gives None, as a tombstone.

    The numbers among `kept` name further cells, which a line may lack.
    """
    numbers = [name for name in kept if _NUMBER.fullmatch(name) and name not in columns]
    header = [name if name == "-" else folded(name) for name in columns]
    names, width = set(header), len(columns)
    has_words = not "".join(header).isdigit()  # or else the edge from 1 to 2 would be a header

    def parse(raw: bytes) -> object:
        if raw.lstrip().startswith(_NOT_A_LINE) or not raw.strip():
            return otherwise(raw)
        line = raw.decode().strip("\r\n")  # if it is not UTF-8, the second look says so
        if line.startswith(("# ", "#fields", "#Fields:")):
            return None
        if "\n" in line:
            raise RefusalError(Code.BAD_SHAPE, "the record has several lines; send one in each")
        marks = delimiter or [mark for mark in DELIMITERS if mark in line]
        readings = [cells for mark in marks if len(cells := split_line(line, mark) or []) >= width]
        if not readings:
            reason = f"the line does not have the {counted(width, 'cell')} that [input] names"
            raise RefusalError(Code.BAD_SHAPE, reason)
        if len(readings) > 1:
            readings.sort(key=lambda cells: (half_quoted(cells), len(cells) > width))
        cells = readings[0][:width]
        if has_words and all(n in ("-", folded(c)) for n, c in zip(header, cells, strict=True)):
            return None
        is_header = has_words and names.issuperset(map(folded, cells))
        if is_header and (conflict := misplaced(cells, columns)):
            raise RefusalError(Code.BAD_SHAPE, conflict)
        named = {name: cell for name, cell in zip(columns, cells, strict=True) if name != "-"}
        for number in numbers:
            named[number] = "".join(readings[0][int(number) - 1 : int(number)])
        return named

    return parse
