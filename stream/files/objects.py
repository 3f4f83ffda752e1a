"""JSON Lines, and any other series of objects. They are read as the topic's records are."""

import json
import re
from collections.abc import Iterable, Iterator

from graphtide.stream.decoding.codes import shown
from graphtide.stream.decoding.fields import OWN_MARK, Fields
from graphtide.stream.decoding.gathering import Gatherer
from graphtide.stream.decoding.hints import edge_document, has_values, nested_fields, samples_of
from graphtide.stream.files.columns import choose
from graphtide.stream.files.growth import STREAMED
from graphtide.stream.files.rows import Rows
from graphtide.stream.files.source import Source

_OBJECTS_PER_BLOCK = 50_000
_BLOCK_BYTES = 32 << 20
_SAMPLE = 100
_TIMES = {"time", "time_us"}
_BLANKS = re.compile(r"\s*")


def object_rows(
    blocks: Iterable[list[bytes]], gatherer: Gatherer, fields: Fields, source: Source
) -> Iterator[Rows]:
    """Flush records are passed over: a file ends with a snapshot in any case."""
    first_line, has_times = 1, False
    for lines in blocks:
        gathered = gatherer.gather(lines)
        filled = {role for role, column in gathered.columns.items() if has_values(column)}
        if first_line == 1:
            has_times = bool(filled & _TIMES)
            _check_fields(lines, fields, filled, source)
        elif filled & _TIMES and not has_times:
            reason = "times begin only after this line; --time-field '' reads the file as one step"
            raise source.error(reason, first_line - 1)
        values = {
            role: column
            for role, column in gathered.columns.items()
            if has_times or role not in _TIMES
        }
        refusals = {place: why for place, why in gathered.refusals.items() if lines[place].strip()}
        yield Rows(values, first_line, gathered.records, lines.__getitem__, refusals, gathered.rows)
        first_line += len(lines)


def encoded(objects: Iterable[object], source: Source) -> Iterator[list[bytes]]:
    """A node's label or a default is written once in a file, but here for each of its edges."""
    block: list[bytes] = []
    total = block_start = 0
    allowed = STREAMED.allowed(source.size)
    for each in objects:
        block.append(json.dumps(each, default=str).encode())
        total += len(block[-1])
        if total > allowed:
            cause = "a label or a default counts for each edge that has it"
            raise source.error(f"{STREAMED.refusal(source.size)}; {cause}")
        if len(block) == _OBJECTS_PER_BLOCK or total - block_start > _BLOCK_BYTES:
            yield block
            block, block_start = [], total
    if block:
        yield block


def json_objects(text: str, source: Source) -> Iterator[object]:
    """The edges in JSON laid out in any way: objects, arrays of them, or the node-link form."""
    decoder, position = json.JSONDecoder(), 0
    while (position := _BLANKS.match(text, position).end()) < len(text):  # type: ignore[union-attr]
        try:
            value, position = decoder.raw_decode(text, position)
        except json.JSONDecodeError as error:
            reason = f"not JSON: {error.msg.lower()}; --format jsonl reads each line by itself"
            raise source.error(reason, error.lineno) from None
        except (ValueError, RecursionError):
            raise source.error("the JSON is nested too deeply, or has a huge number") from None
        if isinstance(value, dict):
            value = value.get("edges", value.get("links", value))
        yield from value if isinstance(value, list) else [value]


def _check_fields(lines: list[bytes], fields: Fields, filled: set[str], source: Source) -> None:
    """Stops where the fields, like an unknown header, would cost every row or all the times."""
    parsed = enumerate(map(edge_document, lines[:_SAMPLE]), start=1)
    documents = {number: document for number, document in parsed if document is not None}
    samples = samples_of(documents.values())
    if not samples or OWN_MARK in samples or filled >= {*fields.required, *fields.stated, "time"}:
        return
    first = min(documents)
    choose(fields, samples, source, first)
    for role, name in nested_fields(fields, samples).items():
        if role not in filled:
            raise source.error(f"name the nested field with --{role}-field {shown(name)}", first)
