"""The delimiter and the header of delimited text, from its first lines."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise, takewhile

from graphtide.stream.decoding.codes import shown
from graphtide.stream.decoding.fields import Fields
from graphtide.stream.decoding.hints import are_times
from graphtide.stream.decoding.lines import (
    BLANKS,
    DELIMITERS,
    PADDING,
    half_quoted,
    misplaced,
    numbered_columns,
    split_line,
)
from graphtide.stream.decoding.names import ENDS
from graphtide.stream.errors import GraphtideError
from graphtide.stream.files.cells import is_comment
from graphtide.stream.files.columns import is_number
from graphtide.stream.files.directives import Directives, read_directives
from graphtide.stream.files.positions import is_data, names_by_position
from graphtide.stream.files.source import Source
from graphtide.stream.settings.input import InputSettings
from graphtide.stream.wording import counted

_SAMPLE_ROWS = 100
_TITLE_ROWS = 30
_UNAIDED = Fields.of_edges(InputSettings())
_KONECT = re.compile(r"%\s*(sym|asym|bip)\b")
_SNAP = re.compile(r"#\s*(Directed|Undirected) graph\b")
_KINDS = {"sym": "undirected", "asym": "directed", "bip": "bipartite"}


@dataclass(frozen=True)
class TableLayout:
    delimiter: str
    names: list[str]
    header_line: int  # the rows start after it
    sample: list[list[str]]  # the first of them
    directives: Directives | None = None
    named: int = 0  # columns, by the user, where there is no header; later cells do not matter

    @cached_property
    def samples(self) -> dict[str, list[str]]:
        return {
            name: [row[index] for row in self.sample if index < len(row) and row[index]]
            for index, name in enumerate(self.names)
            if name not in ("", "-")
        }


@dataclass(frozen=True)
class _Line:
    number: int
    text: str

    def cells(self, delimiter: str) -> list[str]:
        return split_line(self.text, delimiter) or []

    @property
    def last(self) -> int:
        return self.number + self.text.count("\n")

    @property
    def is_marked(self) -> bool:
        return self.text.lstrip(PADDING).startswith(("#", "%"))


def find_layout(
    texts: Iterable[str], mappings: Sequence[Fields], settings: InputSettings, source: Source
) -> TableLayout:
    lines, fields = list(_sample(texts)), mappings[0]
    if not lines:
        raise source.error("the file is empty")
    if declared := _KONECT.match(lines[0].text) or _SNAP.match(lines[0].text):
        source.declares(_KINDS.get(declared[1], declared[1].lower()))
    delimiters = (settings.delimiter,) if settings.delimiter else DELIMITERS
    if hint := re.match(r'"?sep=(.)', lines[0].text):  # for Excel
        lines, delimiters = lines[1:], (settings.delimiter or hint[1],)
    elif _KONECT.match(lines[0].text):
        delimiters = (settings.delimiter or BLANKS,)
    by_number = numbered_columns(mappings)
    named = len(settings.columns or by_number)
    layout = _by_directives(lines) or _matrix_market(lines, source)
    layout = layout or _with_header(
        lines, delimiters, [_UNAIDED] if by_number else mappings, source
    )
    layout = layout or _without_header(lines, delimiters, fields, source, named)
    if settings.columns is None:
        numbers = [str(place + 1) for place in range(len(layout.names))]
        return replace(layout, names=numbers) if by_number else layout
    spare = len(layout.names) - len(settings.columns)
    if spare < 0:
        raise source.error(
            f"--columns names {counted(len(settings.columns), 'column')}, "
            f"but the file has {len(layout.names)}; --delimiter says what separates them",
            layout.header_line + 1,
        )
    if layout.header_line and (conflict := misplaced(layout.names, settings.columns)):
        source.notice(f"{conflict}; the setting is used", layout.header_line)
    return replace(layout, names=[*settings.columns, *["-"] * spare])


def any_layout(texts: Sequence[str], settings: InputSettings, source: Source) -> TableLayout:
    """Also where no column is known as an end. With no header, they are named by number."""
    mappings = Fields.all_of(settings)
    with suppress(GraphtideError):
        return find_layout(texts, mappings, settings, source)
    by_number = settings.model_copy(update={"source": "1", "target": "2", "columns": None})
    layout = find_layout(texts, [Fields.of_edges(by_number)], by_number, source)
    if not layout.sample or is_data(layout.sample[0], layout.sample[1:]):
        return layout
    names, *sample = layout.sample
    header = next(line for line in _sample(texts) if line.cells(layout.delimiter) == names)
    return TableLayout(layout.delimiter, names, header.last, sample)


def _sample(texts: Iterable[str]) -> Iterator[_Line]:
    rows = 0
    for number, text in enumerate(texts, start=1):
        if text.strip(PADDING + ',;|"'):
            yield _Line(number, text)
            rows += not is_comment(text)
        if rows == _SAMPLE_ROWS:
            return


def _by_directives(lines: list[_Line]) -> TableLayout | None:
    top = list(takewhile(lambda line: line.is_marked or line.text.startswith('"#'), lines))
    for line in top:
        if found := read_directives(line.text, [each.text for each in top]):
            rows = [each.cells(found.delimiter) for each in lines[len(top) :] if not each.is_marked]
            return TableLayout(found.delimiter, found.names, top[-1].number, rows, found)
    return None


def _matrix_market(lines: list[_Line], source: Source) -> TableLayout | None:
    banner = lines[0].text.lower().split() if lines else []
    if banner[:1] != ["%%matrixmarket"]:
        return None
    if {"array", "complex", "skew-symmetric", "hermitian"} & set(banner):
        raise source.error(
            "of Matrix Market, only the coordinate form is read, general or symmetric and not "
            "complex; scipy.io.mmread and mmwrite convert the others"
        )
    if "symmetric" in banner:
        source.declares("undirected")
    body = [line for line in lines if not line.is_marked] or lines[-1:]
    names = ["source", "target", *["weight"] * bool({"real", "double", "integer"} & set(banner))]
    rows = [line.cells(BLANKS) for line in body[1:]]
    return TableLayout(BLANKS, names, body[0].number, rows)  # the first row is the matrix's size


def _with_header(
    lines: list[_Line], delimiters: Iterable[str], mappings: Sequence[Fields], source: Source
) -> TableLayout | None:
    """The line that names the required columns, and best fits the rows below it."""
    fits = [fit for delimiter in delimiters for fit in _headers(lines, delimiter, mappings)]
    if not fits:
        return None
    _, layout, skipped = max(fits, key=lambda fit: fit[0])
    if skipped:
        source.notice(f"{shown(skipped[0].text)} is above the header: skipped", skipped[0].number)
    return layout


def _headers(
    lines: list[_Line], delimiter: str, mappings: Sequence[Fields]
) -> Iterator[tuple[tuple[int, ...], TableLayout, list[_Line]]]:
    rows = [(line, line.cells(delimiter)) for line in lines if not is_comment(line.text)]
    for line in lines:
        above = [(each, cells) for each, cells in rows if each.number < line.number]
        if len(above) > _TITLE_ROWS:
            return
        names = line.cells(delimiter)
        if is_comment(line.text) or names[:1] in (["#"], ["%"]):
            uncommented = _Line(line.number, line.text.lstrip(PADDING + "#%")).cells(delimiter)
            readings = [uncommented, names]  # "#" may also head a column of row numbers
        else:
            readings = [names]
        for names in readings:
            found = ([fields.find(names).get(r) for r in fields.required] for fields in mappings)
            if not (ends := next(filter(all, found), None)):
                continue
            below = [cells for _, cells in rows[len(above) + (not is_comment(line.text)) :]]
            is_even = not below or _usual_width(below)[0] == len(names)
            like_rows = [each for each, cells in above if len(cells) == len(names) and all(cells)]
            # Prose, too, has "from" and "to" in it, and so may a row of a graph of words.
            is_words = not any(map(_is_value, names))
            is_plausible = is_even or not line.is_marked
            if delimiter == BLANKS:
                is_plausible = is_even and is_words
            if (
                len(like_rows) <= 3
                and is_plausible
                and not (len(ends) > 1 and {*ends} <= _labels(names))
                and not _recur(ends, names, [cells for _, cells in rows])
            ):
                roles = max(len(fields.find(names)) for fields in mappings)
                merit = (is_words, delimiter != BLANKS, is_even, not line.is_marked, roles)
                yield merit, TableLayout(delimiter, names, line.last, below), like_rows


def _is_value(cell: str) -> bool:
    """As no column's name is: a number, a clock, an address."""
    return is_number(cell) or (any(map(str.isdigit, cell)) and not any(map(str.isalpha, cell)))


def _labels(cells: list[str]) -> set[str]:
    """The words that name the next cell, as in a title, rather than a column.

    >>> sorted(_labels(["From", "1 Mar 2026", "To:", "DWH", "Page"]))
    ['From', 'To:']
    """
    return {
        cell
        for cell, after in pairwise(filter(None, cells))
        if not _is_value(cell)
        and (_is_value(after) or are_times([after]) or (cell[-1] == ":" != after[-1]))
    }


def _recur(words: Sequence[str | None], line: list[str], rows: list[list[str]]) -> bool:
    """Whether most of the other lines have all these words too."""
    others = [cells for cells in rows if cells != line]
    return 2 * sum({*words} <= {*cells} for cells in others) > len(others)


def _without_header(
    lines: list[_Line], delimiters: Iterable[str], fields: Fields, source: Source, named: int
) -> TableLayout:
    body = [line for line in lines if not line.is_marked]
    body = body or [line for line in lines if not is_comment(line.text)]
    if not body:
        raise source.error("the file holds only comments")

    def merit(delimiter: str) -> tuple[bool, float]:
        rows = [line.cells(delimiter) for line in body]
        width, count = _usual_width(rows)
        cut = sum(half_quoted(cells) > 0 for cells in rows)
        return width > 1 and 2 * cut <= len(rows), min(count / len(body), 0.8) * (width > 1)

    delimiter = max(delimiters, key=merit)
    width, _ = _usual_width([line.cells(delimiter) for line in body])
    if width < 2:
        reason = f"{shown(body[0].text)} has one column; --delimiter says what separates them"
        raise source.error(reason, body[0].number)
    rows = [line for line in lines if _is_row(line.text, line.cells(delimiter), width)] or body
    if delimiter == BLANKS and not any(
        row.is_marked and row.number > body[0].number for row in rows
    ):
        # "#two words" at the top is a comment, unless hashtags go on among the rows.
        rows = [row for row in rows if row.number >= body[0].number] or body
    sample = [line.cells(delimiter) for line in rows]
    if named:
        names = ["-"] * width
        if not is_data(sample[0], sample[1:]):
            source.notice(f"{shown(rows[0].text)} is read as a row, not a header", rows[0].number)
            named = 0  # it may well be one, so the rows must fit it
    elif _KONECT.match(lines[0].text):
        names = ["source", "target", "weight", "time", *["-"] * width][:width]
    else:
        names = names_by_position(sample, fields, source, rows[0].number)
    header_line = min(rows[0].number, body[0].number) - 1
    return TableLayout(delimiter, names, header_line, sample, named=named)


def _is_row(text: str, cells: list[str], width: int) -> bool:
    is_title = not any(cells[1:]) or _UNAIDED.find(_labels(cells)).keys() >= {*ENDS}
    return len(cells) == width and not is_title and not is_comment(text)


def _usual_width(rows: list[list[str]]) -> tuple[int, int]:
    """The most common width, the greater one in a tie, and how many rows have it."""
    return max(Counter(map(len, rows)).items(), key=lambda item: item[::-1])
