"""CSV, TSV and space-separated text. Every line becomes a row, is refused, or holds no data."""

from collections.abc import Iterator, Sequence
from itertools import chain, pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from graphtide.stream.decoding.codes import Code, RefusalError
from graphtide.stream.decoding.column import Mask, Refusals, mask
from graphtide.stream.decoding.fields import Fields
from graphtide.stream.decoding.lines import PADDING, split_line
from graphtide.stream.decoding.names import folded
from graphtide.stream.files.cells import cells_of, is_comment, row_texts, rows_of
from graphtide.stream.files.chunk import Chunk
from graphtide.stream.files.columns import date_beside, usable
from graphtide.stream.files.directives import read_directives
from graphtide.stream.files.encoding import is_utf8, utf8_blocks
from graphtide.stream.files.layout import TableLayout, find_layout
from graphtide.stream.files.source import Source
from graphtide.stream.files.tabular import ColumnMapping
from graphtide.stream.settings.input import InputSettings
from graphtide.stream.settings.limits import LimitSettings
from graphtide.stream.wording import counted

_HAS_DEFAULT = ("weight", "weight_factor", "graph", "op")
_MOST_LEFT_OUT = 100  # cells of a row; each is filled in, so a wide header could fill memory
_MOST_DOUBTED = 10  # rows of several lines that get a notice


def delimited_chunks(
    source: Source, mappings: Sequence[Fields], settings: InputSettings, limits: LimitSettings
) -> Iterator[Chunk]:
    blocks = utf8_blocks(source, settings.encoding, limits.record_bytes)
    head = next(blocks, b"")
    layout = find_layout(row_texts(head, settings.delimiter), mappings, settings, source)
    reader = _Reader(layout, mappings, limits, source)
    head = head.split(b"\n", layout.header_line)[-1]
    first_line, rest = layout.header_line + 1, b""
    for block, following in pairwise(chain([head], blocks, [b""])):
        if text := rest + block:
            chunk, rest = reader.read(text, first_line, is_last=not following)
            yield chunk
            first_line += chunk.count


def _indices(
    layout: TableLayout, mappings: Sequence[ColumnMapping], source: Source
) -> dict[str, list[int]]:
    """The place of each column that is read; two for a time whose date and clock stand apart."""
    names = layout.names
    indices = {name: [names.index(name)] for mapping in mappings for name in mapping.needed}
    for name in indices:
        if names.count(name) > 1:
            reason = f"two columns are called {name!r}; tell them apart with --columns"
            raise source.error(reason, layout.header_line)
    for name in {name for mapping in mappings for name in mapping.by_role.get("time", ())}:
        if date := date_beside(name, layout.samples):
            indices[name].insert(0, names.index(date))
    return indices


class _Reader:
    def __init__(
        self, layout: TableLayout, mappings: Sequence[Fields], limits: LimitSettings, source: Source
    ):
        self._source = source
        self._layout = layout
        self._directives = layout.directives
        separators = layout.directives.separators if layout.directives else {}
        kept = usable([(each, layout.samples) for each in mappings], source, layout.header_line)
        self._mappings = [ColumnMapping(each, list(layout.samples), separators) for each in kept]
        self._indices = _indices(layout, self._mappings, source)
        self._longest = limits.record_bytes
        self._doubted = 0
        self._header = [folded(name) for name in layout.names]
        # A row may end early only where what it leaves out has a default.
        by_role = [mapping.by_role for mapping in self._mappings]
        optional = {
            name for each in by_role for role in _HAS_DEFAULT for name in each.get(role, ())
        }
        names = layout.names[: layout.named or None]
        least = 1 + max((at for at, n in enumerate(names) if n and n not in optional), default=0)
        last_read = max(map(max, self._indices.values()))  # a kept one may lie beyond the named
        self._wanted = layout.named and max(layout.named, last_read + 1)
        self._widths = range(max(least, len(layout.names) - _MOST_LEFT_OUT), len(layout.names) + 1)

    def read(self, block: bytes, first_line: int, *, is_last: bool) -> tuple[Chunk, bytes]:
        """The block's rows, and the text that is left."""
        raw = pc.split_pattern(pa.array([block[:-1]], pa.binary()), b"\n").values
        lines, refusals = self._readable(raw, block)
        delimiter = self._layout.delimiter
        has_quotes = not self._directives or self._directives.has_quotes
        rows = rows_of(lines, delimiter, has_quotes=has_quotes, is_last=is_last)
        for place in rows.unclosed:
            refusals[place] = RefusalError(Code.BAD_SHAPE, "a quote is opened and never closed")
        for place in rows.spans:
            self._doubt_quotes(rows.texts[place].as_py().split("\n"), first_line + place)
        filled = pc.utf8_ltrim(rows.texts[: rows.complete], f'{PADDING}{delimiter}"')
        places = np.flatnonzero(pc.binary_length(filled).to_numpy())
        texts = rows.texts.take(places)
        cells, fits, counts = cells_of(
            texts, delimiter, self._widths, has_quotes=has_quotes, kept=self._wanted
        )
        for place, count in zip(places[~fits].tolist(), counts[~fits].tolist(), strict=True):
            if not self._is_remark(rows.texts[place].as_py(), first_line + place):
                reason = f"the row has {counted(count, 'cell')}, not {len(self._header)}"
                refusals[place] = RefusalError(Code.BAD_SHAPE, reason)
        places, texts = places[fits], texts.filter(fits)
        is_padded = not block.isascii() or b" " in block or (b"\t" in block and delimiter != "\t")
        values = {name: self._column(cells, name, is_padded) for name in self._indices}
        kept = np.ones(len(places), bool)
        for row in np.flatnonzero(self._unusual(values, texts, block)).tolist():
            kept[row] = self._is_row(texts[row].as_py(), cells, row, first_line + int(places[row]))
        if not kept.all():
            places, values = places[kept], {name: v.filter(kept) for name, v in values.items()}

        def original(place: int) -> bytes:
            return b"\n".join(raw.slice(place, rows.spans.get(place, 1)).to_pylist())

        refusals = {place: why for place, why in refusals.items() if place < rows.complete}
        rest = b"".join(line + b"\n" for line in raw.slice(rows.complete).to_pylist())
        parts = [mapping.gather(values, places, refusals) for mapping in self._mappings]
        return Chunk(parts, first_line, rows.complete, original, delimiter), rest

    def _doubt_quotes(self, lines: list[str], number: int) -> None:
        """Two stray quotes make one valid row of all the lines from one to the other."""
        mark = self._layout.delimiter
        fit = [len(split_line(t, mark) or t.split(mark)) in self._widths for t in lines if t]
        if self._doubted < _MOST_DOUBTED and 4 * sum(fit) >= 3 * len(fit):
            self._doubted += 1
            self._source.notice(
                f"quotes make one row of lines {number} to {number + len(lines) - 1}, though they "
                "look like rows; if they are, take the stray quotes out",
                number,
            )

    def _readable(self, raw: pa.Array, block: bytes) -> tuple[pa.Array, Refusals]:
        """The lines as text, with an empty one for each that is refused."""
        refusals: Refusals = {}
        is_long = pc.greater(pc.binary_length(raw), self._longest)
        if is_long.true_count:
            reason = f"the line is longer than limits.record_bytes ({self._longest:,})"
            for place in np.flatnonzero(mask(is_long)).tolist():
                refusals[place] = RefusalError(Code.LIMIT_RECORD_BYTES, reason)
            raw = pc.if_else(is_long, b"", raw)
        if not block.isascii() and not is_utf8(block):
            reason = "the line is not in the file's encoding; --encoding names that"
            for place, line in enumerate(raw.to_pylist()):
                if not is_utf8(line) and not is_comment(line.decode(errors="replace")):
                    refusals[place] = RefusalError(Code.NOT_UTF8, reason)
            raw = pa.array([line if is_utf8(line) else b"" for line in raw.to_pylist()], raw.type)
        return raw.view(pa.string()), refusals

    def _column(self, cells: list[pa.Array], name: str, is_padded: bool) -> pa.Array:
        parts = [cells[index] for index in self._indices[name]]
        texts = parts[0] if len(parts) == 1 else pc.binary_join_element_wise(*parts, " ")
        texts = pc.utf8_trim(texts, PADDING) if is_padded else texts
        if self._directives:
            return pc.if_else(pc.is_in(texts, pa.array(self._directives.unset)), None, texts)
        return texts

    def _unusual(self, values: dict[str, pa.Array], texts: pa.Array, block: bytes) -> Mask:
        """The rows that may be the header again, or a comment."""
        name, cells = next(iter(values.items()))
        unusual = mask(pc.equal(cells, name))
        if b"#" in block or b"%" in block:
            return unusual | mask(pc.match_substring_regex(texts, r"^\s*[#%]"))
        return unusual

    def _is_row(self, text: str, cells: list[pa.Array], row: int, number: int) -> bool:
        """Of a line that has the right number of cells."""
        if self._is_remark(text, number) and self._directives:
            return False
        names = [folded(column[row].as_py().strip(PADDING)) for column in cells]
        if names == self._header and not "".join(names).isdigit():
            return False
        if is_comment(text):
            self._source.notice("a row that starts like a comment is skipped", number)
        return not is_comment(text)

    def _is_remark(self, text: str, number: int) -> bool:
        """Whether it starts like one. Raises GraphtideError at a directive that changes the log."""
        later = self._directives and read_directives(text)
        if self._directives and later and later.names != self._directives.names:
            raise self._source.error("the fields change here; cut the file in two", number)
        return text.lstrip(PADDING).startswith(("#", "%"))
