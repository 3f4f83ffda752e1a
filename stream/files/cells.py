"""From lines to cells: by pyarrow, but for those lines whose quotes need the csv module."""

import csv
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from graphtide.stream.decoding.column import mask
from graphtide.stream.decoding.lines import BLANKS, PADDING, split_line

_LINES_PER_ROW = 1_000  # a quote that is open for longer is a stray one


def is_comment(line: str) -> bool:
    """Whatever else it looks like. `#python` may be an id, so it is not one by this test."""
    line = line.lstrip(PADDING)
    return line[:1] in ("#", "%") and line[1:2] in ("", " ", "\t", "#", "%")


@dataclass
class Cells:
    """The cells of a block of lines, end to end."""

    texts: pa.Array
    starts: NDArray[np.int64]  # by line
    widths: NDArray[np.int64]  # 0 for a line that continues a row, or whose quote never closes
    spans: dict[int, int] = field(default_factory=dict)  # lines in each row of several
    unclosed: list[int] = field(default_factory=list)
    complete: int = 0  # the lines from here on need the next block

    def of_line(self, place: int) -> list[str]:
        texts = self.texts.slice(self.starts[place], self.widths[place]).to_pylist()
        return [text.strip(PADDING) for text in texts]

    def column(self, index: int, places: NDArray[np.int64]) -> pa.Array:
        """Null for a line that ends before it."""
        is_short = self.widths[places] <= index
        return self.texts.take(pa.array(self.starts[places] + index, mask=is_short))


def split_lines(lines: pa.Array, delimiter: str, *, has_quotes: bool, is_last: bool) -> Cells:
    plain, hard = _unquoted(lines, delimiter) if has_quotes else (lines, [])
    if delimiter == BLANKS:
        lists = pc.ascii_split_whitespace(pc.utf8_trim(plain, PADDING))
    else:
        lists = pc.split_pattern(plain, delimiter)
    offsets = lists.offsets.to_numpy().astype(np.int64)
    cells = Cells(lists.values, offsets[:-1], np.diff(offsets), complete=len(lines))
    if hard:
        _split_quoted(cells, lines.to_pylist(), hard, delimiter, is_last)
    return cells


def _unquoted(lines: pa.Array, delimiter: str) -> tuple[pa.Array, list[int]]:
    """The lines without quotes, and those of them in which the quotes mattered."""
    mark = r"\s" if delimiter == BLANKS else rf"\x{{{ord(delimiter):x}}}"
    cell = rf'(?:"[^"{mark}]{"+" if delimiter == BLANKS else "*"}"|[^"{mark}]*)'
    simple = pc.match_substring_regex(lines, rf"^{cell}(?:{mark}{cell})*$")
    return pc.replace_substring(lines, '"', ""), np.flatnonzero(~mask(simple)).tolist()


def _split_quoted(
    cells: Cells, lines: list[str], places: list[int], delimiter: str, is_last: bool
) -> None:
    texts: list[str] = []
    following = 0
    for place in places:
        if place < following or is_comment(lines[place]):
            continue
        row, span = split_line(lines[place], delimiter), 1
        if row is None:
            ahead = lines[place : place + _LINES_PER_ROW]
            if len(ahead) < _LINES_PER_ROW and not is_last:
                cells.complete = place
                break
            row, span = _row_of_several_lines(ahead, delimiter)
            if row:
                cells.spans[place] = span
            else:
                cells.unclosed.append(place)
        following = place + span
        cells.widths[place:following] = 0
        cells.starts[place], cells.widths[place] = len(cells.texts) + len(texts), len(row)
        texts += row
    cells.texts = pa.concat_arrays([cells.texts, pa.array(texts, pa.string())])


def _row_of_several_lines(lines: list[str], delimiter: str) -> tuple[list[str], int]:
    # Strict, or two stray quotes would swallow the rows between them.
    ended = (line + "\n" for line in lines)
    reader = csv.reader(ended, delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        return next(reader), reader.line_num
    except csv.Error:
        return [], 1
