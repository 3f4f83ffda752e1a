"""Records that are a line of delimited text each, as flow logs often are."""

import csv
import re
from collections.abc import Sequence

from graphtide.stream.decoding.codes import Code, RefusalError, shown
from graphtide.stream.decoding.names import folded
from graphtide.stream.decoding.payload import Parse
from graphtide.stream.wording import counted

BLANKS = " "  # as a delimiter: any run of spaces and tabs
PADDING = " \t\u00a0\u200b\ufeff"
DELIMITERS = ("\t", ";", "|", ",", BLANKS)  # the later ones also occur inside values

BRACKETED_TIME = r'^((?:[^"]*? )??)\[([^]["]*\d:\d\d[^]["]* [^]["]*)\]( |$)'  # with a blank in it

_NOT_A_LINE = (b"{", b"\0", b"\xef\xbb\xbf{")  # JSON, or a schema registry's header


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


def misplaced(header: Sequence[str], columns: Sequence[str]) -> str | None:
    """Says so if a header has one of these columns in another place."""
    places = {folded(name): place for place, name in enumerate(header)}
    for place, name in enumerate(columns):
        if name != "-" and (actual := places.get(folded(name), place)) != place:
            where = f"as column {actual + 1}, and input.columns (--columns) as column {place + 1}"
            return f"the header has {shown(name)} {where}"
    return None


def line_parser(columns: Sequence[str], delimiter: str | None, otherwise: Parse) -> Parse:
    """A line gives an object with these keys. A header or a comment gives None, as a tombstone."""
    header = [name if name == "-" else folded(name) for name in columns]
    names = set(header)

    def parse(raw: bytes) -> object:
        if raw.lstrip().startswith(_NOT_A_LINE) or not raw.strip():
            return otherwise(raw)
        line = raw.decode().strip("\r\n")  # if it is not UTF-8, the second look says so
        if line.startswith(("# ", "#fields", "#Fields:")):
            return None
        if "\n" in line:
            raise RefusalError(Code.BAD_SHAPE, "the record has several lines; send one in each")
        readings = (split_line(line, mark) or [] for mark in delimiter or DELIMITERS)
        cells = next((cells for cells in readings if len(cells) == len(columns)), None)
        if cells is None:
            named = counted(len(columns), "cell")
            reason = f"the line does not have the {named} that input.columns names"
            raise RefusalError(Code.BAD_SHAPE, reason)
        if all(name in ("-", folded(cell)) for name, cell in zip(header, cells, strict=True)):
            return None
        if names.issuperset(map(folded, cells)) and (conflict := misplaced(cells, columns)):
            raise RefusalError(Code.BAD_SHAPE, conflict)
        return {name: cell for name, cell in zip(columns, cells, strict=True) if name != "-"}

    return parse
