"""Logs that describe themselves in lines that start with `#`: Zeek's, and the W3C's format."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from graphtide.stream.decoding.lines import DELIMITERS, PADDING, split_line

_FIELDS = re.compile(r'"?#(?:fields(?P<mark>[^\w:])|(?i:fields):\s*)(?P<names>.*)')


@dataclass(frozen=True)
class Directives:
    delimiter: str
    names: list[str]
    has_quotes: bool
    unset: list[str]  # what stands for no value
    separators: dict[str, str] = field(default_factory=dict)  # of the columns that hold lists


def read_directives(line: str, others: Sequence[str] = ()) -> Directives | None:
    """From the line that names the fields, and the other lines at the top of the log."""
    match = _FIELDS.match(line)
    if not match:
        return None
    if not (mark := match["mark"]):
        delimiter = max(DELIMITERS, key=lambda each: len(split_line(match["names"], each) or []))
        return Directives(delimiter, split_line(match["names"], delimiter) or [], True, ["-"])
    names = [name.strip(PADDING) for name in match["names"].split(mark)]
    said = dict(other.rstrip(PADDING).partition(mark)[::2] for other in others)
    types = zip(names, said.get("#types", "").split(mark), strict=False)
    separator = said.get("#set_separator") or ","
    return Directives(
        mark,
        names,
        has_quotes=mark != "\t",  # Zeek writes none, but a spreadsheet that saved its log does
        unset=[said.get("#unset_field") or "-", said.get("#empty_field") or "(empty)"],
        separators={
            name: separator.strip('"')
            for name, kind in types
            if kind.startswith(("set[", "vector["))
        },
    )
