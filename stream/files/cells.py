"""From lines to cells, by pyarrow's reader of CSV.

That reader gives no line numbers, and lets a stray quote swallow the rows below it. So the lines
that make each row are settled first, and it gets only whole rows.
"""

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyarrow import csv

from graphtide.stream.decoding.column import Mask, mask
from graphtide.stream.decoding.lines import BLANKS, BRACKETED_TIME, DELIMITERS, PADDING, as_quoted

_LINES_PER_ROW = 1_000  # a quote that is open for longer is a stray one
_INSIDE = '(?:[^"]|"")*'  # what a cell holds between its quotes
_STAND_IN = "\x1f"  # for a delimiter beyond ASCII, which pyarrow does not take


def is_comment(line: str) -> bool:
    """Whatever else it looks like. `#python` may be an id, so it is not one by this test."""
    line = line.lstrip(PADDING)
    return line[:1] in ("#", "%") and line[1:2] in ("", " ", "\t", "#", "%")


@dataclass
class Rows:
    texts: pa.Array  # by line; empty for one that continues a row, or whose quote never closes
    complete: int  # the lines from here on need the next block
    spans: dict[int, int] = field(default_factory=dict)  # lines in each row of several
    unclosed: list[int] = field(default_factory=list)


def rows_of(lines: pa.Array, delimiter: str, *, has_quotes: bool, is_last: bool) -> Rows:
    """With one delimiter between any two cells, and no blank before a cell's quote."""
    if delimiter == BLANKS:
        lines = _with_single_blanks(lines)
    rows = Rows(lines, len(lines))
    if has_quotes and _holds(lines, b'"'):
        _join_lines(rows, delimiter, is_last)
        if delimiter != BLANKS and _holds(lines, b' "'):
            rows.texts = pc.replace_substring_regex(
                rows.texts, f'(^|{_escaped(delimiter)}) *("{_INSIDE}")', r"\1\2"
            )
    return rows


def row_texts(block: bytes, delimiter: str | None) -> list[str]:
    """By line, before the delimiter is known. A row of several lines is whole in its first."""
    texts = block.decode(errors="replace").split("\n")[:-1]
    if b'"' in block:
        rows = Rows(pa.array(texts, pa.string()), len(texts))
        _join_lines(rows, delimiter or "".join(DELIMITERS).replace(BLANKS, ""), is_last=True)
        for first, count in rows.spans.items():
            texts[first : first + count] = rows.texts[first : first + count].to_pylist()
    return texts


def cells_of(
    rows: pa.Array, delimiter: str, widths: range, *, has_quotes: bool, kept: int = 0
) -> tuple[list[pa.Array], Mask, NDArray[np.int64]]:
    """The columns of the rows that fit, which rows those are, and each row's number of cells.

    A row fits if it has one of the `widths`, or beyond those only empty cells. With `kept`, the
    cells after so many do not matter.
    """
    columns, counts = _parsed(rows, delimiter, widths[-1], has_quotes)
    fits = counts == widths[-1]
    if kept and counts.max(initial=0) > widths[-1]:
        first = f"{_cell(delimiter)}{_escaped(delimiter)}" * max(kept, widths[0])
        rows = pc.replace_substring_regex(rows, f"(?s)^({first}).*", r"\1")
        return cells_of(rows, delimiter, widths, has_quotes=has_quotes)
    if not fits.all():
        bare = pc.utf8_rtrim(rows, PADDING + delimiter)
        empty = pc.subtract(*(pc.count_substring(each, delimiter) for each in (rows, bare)))
        lacking = widths[-1] - counts + empty.to_numpy()
        fits = (counts >= widths[0]) & (lacking >= 0)
        ends = pc.binary_repeat(delimiter, lacking[fits])
        even = pc.binary_join_element_wise(bare.filter(fits), ends, "")
        columns, _ = _parsed(even, delimiter, widths[-1], has_quotes)
    return columns, fits, counts


def _parsed(
    rows: pa.Array, delimiter: str, width: int, has_quotes: bool
) -> tuple[list[pa.Array], NDArray[np.int64]]:
    """The columns of the rows that have this width, and the width of every row."""
    counts, names = np.full(len(rows), width), list(map(str, range(width)))
    if not len(rows):
        return [rows] * width, counts
    if not delimiter.isascii():
        rows = pc.replace_substring(rows, delimiter, _STAND_IN)
        columns, counts = _parsed(rows, _STAND_IN, width, has_quotes)
        return [pc.replace_substring(each, _STAND_IN, delimiter) for each in columns], counts

    def skip(row: csv.InvalidRow) -> str:
        counts[row.number - 1] = row.actual_columns
        return "skip"

    text = pc.binary_join(pa.ListArray.from_arrays([0, len(rows)], rows), "\n")[0].as_buffer()
    table = csv.read_csv(
        # After an empty line, the first row keeps any byte-order mark, as the others do.
        pa.BufferReader(b"".join([b"\n", text, b"\n"])),
        csv.ReadOptions(column_names=names, use_threads=False, block_size=len(text) + 2),
        csv.ParseOptions(
            delimiter=delimiter,
            quote_char=has_quotes and '"',
            newlines_in_values=True,
            invalid_row_handler=skip,
        ),
        csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
    )
    return [column.combine_chunks() for column in table.columns], counts


def _escaped(delimiters: str) -> str:
    return "".join(rf"\x{{{ord(each):x}}}" for each in delimiters)


def _cell(delimiters: str) -> str:
    marks = _escaped(delimiters)
    return f'(?: *"{_INSIDE}"(?:[^"{marks}][^{marks}]*)?| *(?:[^ "{marks}][^{marks}]*)?)'


def _join_lines(rows: Rows, delimiters: str, is_last: bool) -> None:
    """Where a line ends inside quotes."""
    mark = f"[{_escaped(delimiters)}]"
    is_open = f'^(?:{_cell(delimiters)}{mark})* *"{_INSIDE}$'
    if not (opening := np.flatnonzero(mask(pc.match_substring_regex(rows.texts, is_open)))).size:
        return
    continued = pc.binary_join_element_wise('"', rows.texts, "")
    closing = np.flatnonzero(~mask(pc.match_substring_regex(continued, is_open)))
    # A quote closes only at the end of a cell, or two stray ones would make a row of all between.
    is_sound = mask(pc.match_substring_regex(rows.texts, f'^{_INSIDE}"(?:{mark}|$)'))
    texts, following = rows.texts.to_pylist(), 0
    for first, after in zip(opening.tolist(), closing.searchsorted(opening, "right"), strict=True):
        if first < following:
            continue
        last = closing.item(after) if after < len(closing) else len(texts)
        is_near = last - first < _LINES_PER_ROW
        if is_comment(texts[first]):
            texts[first] = ""
        elif is_near and last == len(texts) and not is_last:
            rows.complete = first
            break
        elif is_near and last < len(texts) and is_sound[last]:
            following, rows.spans[first] = last + 1, last + 1 - first
            texts[first:following] = ["\n".join(texts[first:following]), *[""] * (last - first)]
        else:
            texts[first] = ""
            rows.unclosed.append(first)
    rows.texts = pa.array(texts, pa.string())


def _with_single_blanks(lines: pa.Array) -> pa.Array:
    lines = pc.utf8_trim(pc.replace_substring(lines, "\t", " "), PADDING)
    if _holds(lines, b"[") and pc.match_substring_regex(lines, BRACKETED_TIME).true_count:
        lines = pa.array(map(as_quoted, lines.to_pylist()), pa.string())
    if _holds(lines, b"  "):
        lines = pc.replace_substring_regex(lines, f'("{_INSIDE}"[^ ]*|[^ ]+)(?:( ) *|$)', r"\1\2")
    return lines


def _holds(texts: pa.Array, part: bytes) -> bool:
    """Or may hold. It is far quicker than a pattern, and spares most blocks that."""
    return part in (texts.buffers()[2] or pa.py_buffer(b"")).to_pybytes()
