"""JSON Lines, and any other series of objects. They are read as the topic's records are."""

import json
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice

from graphtide.stream.decoding.codes import RefusalError
from graphtide.stream.decoding.fields import OWN_MARK, Fields
from graphtide.stream.decoding.gathering import Gathered, Gatherer
from graphtide.stream.decoding.payload import parse_leniently
from graphtide.stream.files.columns import choose
from graphtide.stream.files.rows import Rows
from graphtide.stream.files.source import Source

_OBJECTS_PER_BLOCK = 50_000
_SAMPLE = 100
_BLANKS = re.compile(r"\s*")


def object_rows(
    blocks: Iterable[list[bytes]], gatherer: Gatherer, fields: Fields, source: Source
) -> Iterator[Rows]:
    """Flush records are passed over: a file ends with a snapshot in any case."""
    first_line, has_times = 1, False
    for lines in blocks:
        gathered = gatherer.gather(lines)
        has_times = has_times or _has_values(gathered, "time") or _has_values(gathered, "time_us")
        needed = [*fields.required, *fields.stated]
        if first_line == 1 and not (has_times and all(_has_values(gathered, r) for r in needed)):
            _check_fields(lines, fields, source)
        values = {
            role: column
            for role, column in gathered.columns.items()
            if has_times or role not in ("time", "time_us")
        }
        refusals = {place: why for place, why in gathered.refusals.items() if lines[place].strip()}
        yield Rows(values, first_line, gathered.records, lines.__getitem__, refusals, gathered.rows)
        first_line += len(lines)


def encoded(objects: Iterable[object]) -> Iterator[list[bytes]]:
    lines = (json.dumps(each, default=str).encode() for each in objects)
    while block := list(islice(lines, _OBJECTS_PER_BLOCK)):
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


def _has_values(gathered: Gathered, role: str) -> bool:
    return any(value is not None for value in gathered.columns.get(role, ()))


def _check_fields(lines: list[bytes], fields: Fields, source: Source) -> None:
    """Stops where the fields, like an unknown header, would cost every row or all the times."""
    samples: dict[str, list[object]] = {}
    first = None
    for number, line in enumerate(lines[:_SAMPLE], start=1):
        with suppress(RefusalError):
            document = parse_leniently(line)
            if isinstance(document, dict) and document.get("op") != "flush":
                first = first or number
                for name, value in _leaves(document):
                    samples.setdefault(name, []).append(value)
    if samples and OWN_MARK not in samples:
        choose(fields, samples, source, first)


def _leaves(document: dict[str, object], depth: int = 8) -> Iterator[tuple[str, object]]:
    for name, value in document.items():
        if isinstance(value, dict) and depth:
            yield from ((f"{name}.{path}", leaf) for path, leaf in _leaves(value, depth - 1))
        else:
            yield name, value[0] if isinstance(value, list) and value else value
