"""CSV, TSV and space-separated text. Every line becomes a row, is refused, or holds no data."""

import io
from collections.abc import Iterator, Sequence
from itertools import chain, pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from graphtide.stream.decoding.codes import Code, RefusalError
from graphtide.stream.decoding.column import Mask, Refusals, mask
from graphtide.stream.decoding.fields import Fields
from graphtide.stream.decoding.lines import PADDING
from graphtide.stream.decoding.names import folded
from graphtide.stream.files.cells import Cells, is_comment, split_lines
from graphtide.stream.files.columns import are_clocks, usable
from graphtide.stream.files.directives import Directives, read_directives
from graphtide.stream.files.encoding import is_utf8, utf8_blocks
from graphtide.stream.files.layout import Layout, find_layout
from graphtide.stream.files.source import Source
from graphtide.stream.files.stretch import Stretch
from graphtide.stream.files.tabular import ColumnMapping
from graphtide.stream.settings.input import InputSettings
from graphtide.stream.settings.limits import LimitSettings

_HAS_DEFAULT = ("weight", "graph", "op")


def delimited_stretches(
    source: Source, mappings: Sequence[Fields], settings: InputSettings, limits: LimitSettings
) -> Iterator[Stretch]:
    blocks = utf8_blocks(source, settings.encoding, limits.record_bytes)
    head = next(blocks, b"")
    texts = (line[:-1].decode(errors="replace") for line in io.BytesIO(head))
    layout = find_layout(texts, mappings, settings, source)
    reader = _Reader(layout, mappings, limits, source)
    head = head.split(b"\n", layout.header_line)[-1]
    first_line, rest = layout.header_line + 1, b""
    for block, following in pairwise(chain([head], blocks, [b""])):
        if text := rest + block:
            stretch, rest = reader.read(text, first_line, is_last=not following)
            yield stretch
            first_line += stretch.count


def _indices(
    layout: Layout, mappings: Sequence[ColumnMapping], source: Source
) -> dict[str, list[int]]:
    """The place of each column that is read; two for a time whose date and clock stand apart."""
    names = layout.names
    indices = {name: [names.index(name)] for mapping in mappings for name in mapping.needed}
    for name in indices:
        if names.count(name) > 1:
            reason = f"two columns are called {name!r}; tell them apart with --columns"
            raise source.error(reason, layout.header_line)
    dates = [index for index, name in enumerate(names) if folded(name) == "date"]
    for name in {name for mapping in mappings for name in mapping.by_role.get("time", ())}:
        if are_clocks(layout.samples[name]):
            indices[name][:0] = dates[:1]
    return indices


class _Reader:
    def __init__(
        self, layout: Layout, mappings: Sequence[Fields], limits: LimitSettings, source: Source
    ):
        self._source = source
        self._layout = layout
        self._directives = layout.directives
        separators = layout.directives.separators if layout.directives else {}
        kept = usable([(each, layout.samples) for each in mappings], source, layout.header_line)
        self._mappings = [ColumnMapping(each, list(layout.samples), separators) for each in kept]
        self._indices = _indices(layout, self._mappings, source)
        self._longest = limits.record_bytes
        self._header = [folded(name) for name in layout.names]
        # A row may end early only where what it leaves out has a default.
        by_role = [mapping.by_role for mapping in self._mappings]
        optional = {
            name for each in by_role for role in _HAS_DEFAULT for name in each.get(role, ())
        }
        self._least = 1 + max(
            (index for index, name in enumerate(layout.names) if name and name not in optional),
            default=0,
        )

    def read(self, block: bytes, first_line: int, *, is_last: bool) -> tuple[Stretch, bytes]:
        """The block's rows, and the text that is left."""
        raw = pc.split_pattern(pa.array([block[:-1]], pa.binary()), b"\n").values
        lines, refusals = self._readable(raw, block)
        delimiter = self._layout.delimiter
        has_quotes = b'"' in block and (not self._directives or self._directives.has_quotes)
        cells = split_lines(lines, delimiter, has_quotes=has_quotes, is_last=is_last)
        for place in cells.unclosed:
            refusals[place] = RefusalError(Code.BAD_SHAPE, "a quote is opened and never closed")
        places = np.flatnonzero(cells.widths[: cells.complete])
        is_padded = not block.isascii() or b" " in block or (b"\t" in block and delimiter != "\t")
        values = {name: self._column(cells, name, places, is_padded) for name in self._indices}
        kept = np.ones(len(places), bool)
        for row in np.flatnonzero(self._unusual(cells, places, values, lines, block)).tolist():
            place = int(places[row])
            try:
                kept[row] = self._is_row(
                    lines[place].as_py(), cells.of_line(place), first_line + place
                )
            except RefusalError as refusal:
                kept[row], refusals[place] = False, refusal.with_traceback(None)
        if not kept.all():
            places, values = places[kept], {name: v.filter(kept) for name, v in values.items()}

        def original(place: int) -> bytes:
            return b"\n".join(raw.slice(place, cells.spans.get(place, 1)).to_pylist())

        refusals = {place: why for place, why in refusals.items() if place < cells.complete}
        rest = b"".join(line + b"\n" for line in raw.slice(cells.complete).to_pylist())
        parts = [mapping.gather(values, places, refusals) for mapping in self._mappings]
        return Stretch(parts, first_line, cells.complete, original, delimiter), rest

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

    def _column(self, cells: Cells, name: str, places: np.ndarray, is_padded: bool) -> pa.Array:
        parts = [cells.column(index, places) for index in self._indices[name]]
        texts = parts[0] if len(parts) == 1 else pc.binary_join_element_wise(*parts, " ")
        texts = pc.utf8_trim(texts, PADDING) if is_padded else texts
        if self._directives:
            return pc.if_else(pc.is_in(texts, pa.array(self._directives.unset)), None, texts)
        return texts

    def _unusual(
        self,
        cells: Cells,
        places: np.ndarray,
        values: dict[str, pa.Array],
        lines: pa.Array,
        block: bytes,
    ) -> Mask:
        """The lines that need a look of their own."""
        name, texts = next(iter(values.items()))
        unusual: Mask = cells.widths[places] != len(self._header)
        unusual |= mask(pc.or_(pc.equal(texts, ""), pc.equal(texts, name)))
        if b"#" in block or b"%" in block:
            unusual |= mask(pc.match_substring_regex(lines, r"^\s*[#%]"))[places]
        return unusual

    def _is_row(self, line: str, cells: list[str], number: int) -> bool:
        """False for a blank line, a comment or the header again. Raises RefusalError."""
        width = len(self._header)
        fits = len(cells) >= self._least and not any(cells[width:])
        is_header = list(map(folded, cells)) == self._header and not "".join(cells).isdigit()
        if is_header or not any(cells):
            return False
        if line.lstrip(PADDING).startswith(("#", "%")):
            if self._directives:
                self._check_directive(line, self._directives, number)
            if self._directives or not fits:
                return False
            if is_comment(line):
                self._source.notice("a row that starts like a comment is skipped", number)
            return not is_comment(line)
        if not fits:
            reason = (
                f"the row has {len(cells)} {'cell' if len(cells) == 1 else 'cells'}, not {width}"
            )
            raise RefusalError(Code.BAD_SHAPE, reason)
        return True

    def _check_directive(self, line: str, first: Directives, number: int) -> None:
        later = read_directives(line)
        if later and later.names != first.names:
            raise self._source.error("the fields change here; cut the file in two", number)
