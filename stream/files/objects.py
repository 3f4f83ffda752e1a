"""JSON Lines, and any other series of objects. They are read as the topic's records are."""

import json
import re
from collections.abc import Iterable, Iterator

from graphtide.stream.decoding.gathering import Gatherer
from graphtide.stream.decoding.hints import has_values
from graphtide.stream.decoding.items import as_json, items_in
from graphtide.stream.files.chunk import Chunk
from graphtide.stream.files.growth import STREAMED
from graphtide.stream.files.source import Source

_OBJECTS_PER_BLOCK = 50_000
_BLOCK_BYTES = 32 << 20
_TIMES = ("time", "time_us")
_BLANKS = re.compile(r"\s*")


def object_chunks(
    blocks: Iterable[list[bytes]], gatherer: Gatherer, source: Source
) -> Iterator[Chunk]:
    """Flush records are passed over: a file ends with a snapshot in any case."""
    first_line = 1
    has_times: dict[int, bool] = {}  # for each mapping, as its first rows show
    for lines in blocks:
        parts = gatherer.gather(lines)
        for number, part in enumerate(parts):
            is_dated = any(has_values(part.columns.get(role, ())) for role in _TIMES)
            if len(part.records) and is_dated > has_times.setdefault(number, is_dated):
                advice = "--time-field '' reads the file as one step"
                raise source.error(f"times begin only after this line; {advice}", first_line - 1)
            if not has_times.get(number, True):
                part.columns = {r: values for r, values in part.columns.items() if r not in _TIMES}
            part.refusals = {
                at: why for at, why in part.refusals.items() if lines[part.origin(at)[0]].strip()
            }
        yield Chunk(parts, first_line, len(lines), lines.__getitem__)
        first_line += len(lines)


def encoded(objects: Iterable[object], source: Source) -> Iterator[list[bytes]]:
    """A node's label or a default is written once in a file, but here for each of its edges."""
    block: list[bytes] = []
    total = block_start = 0
    allowed = STREAMED.allowed(source.size)
    for each in objects:
        block.append(as_json(each).encode())
        total += len(block[-1])
        if total > allowed:
            cause = "a label or a default counts for each edge that has it"
            raise source.error(f"{STREAMED.refusal(source.size)}; {cause}")
        if len(block) == _OBJECTS_PER_BLOCK or total - block_start > _BLOCK_BYTES:
            yield block
            block, block_start = [], total
    if block:
        yield block


def json_objects(text: str, source: Source, each: str | None) -> Iterator[object]:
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
        if each and (items := items_in(value, each)) is not None:
            value = items
        elif isinstance(value, dict):
            if "nodes" in value and isinstance(directed := value.get("directed"), bool):
                source.declares("directed" if directed else "undirected")
            value = value.get("edges", value.get("links", value))
        yield from value if isinstance(value, list) else [value]
