"""A file's format, told by its content, and the reader for each."""

import gc
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial

from graphtide.stream.decoding.fields import Fields
from graphtide.stream.decoding.gathering import Gatherer
from graphtide.stream.files.chunk import Chunk
from graphtide.stream.files.delimited import delimited_chunks
from graphtide.stream.files.encoding import OPENING_BYTES, likely_encoding, utf8_blocks
from graphtide.stream.files.foreign import foreign_format
from graphtide.stream.files.graphs import GML_GRAPH, gml_edges, graphml_edges
from graphtide.stream.files.growth import HELD, STREAMED
from graphtide.stream.files.objects import encoded, json_objects, object_chunks
from graphtide.stream.files.source import Source
from graphtide.stream.files.survey import Blocks, surveyed
from graphtide.stream.settings.input import InputSettings
from graphtide.stream.settings.limits import LimitSettings

_HEAD_BYTES = 65_536
_JSON_DOCUMENT = re.compile(
    r"""\s*(\[\s*[{\[\]]  # an array
    | \{\s*\n  # an object over several lines
    | \{(?=.*"(edges|links)"\s*:\s*\[\s*\{)  # the node-link form
    | \{(?=.*:\s*\[\s*\{)[^\n]*\s*\Z)  # one line, or a very long one, with an array of objects""",
    re.VERBOSE,
)


def read_chunks(
    source: Source,
    mappings: Sequence[Fields],
    own: Fields,
    settings: InputSettings,
    limits: LimitSettings,
) -> Iterator[Chunk]:
    match file_format := format_of(source, settings):
        case "csv":
            return delimited_chunks(source, mappings, settings, limits)
        case "parquet":
            from graphtide.stream.files.parquet import parquet_chunks  # slow to load

            return parquet_chunks(source, mappings)
    blocks = object_blocks(source, file_format, settings, limits)
    gatherer = Gatherer(surveyed(blocks, mappings, source), own, limits)
    return object_chunks(blocks(), gatherer, source)


def object_blocks(
    source: Source, file_format: str, settings: InputSettings, limits: LimitSettings
) -> Blocks:
    if file_format == "jsonl":
        return lambda: (
            text[:-1].split(b"\n")
            for text in utf8_blocks(source, settings.encoding, limits.record_bytes)
        )
    if file_format == "graphml":
        return lambda: encoded(graphml_edges(source), source)
    parse = partial(json_objects, each=settings.each) if file_format == "json" else gml_edges
    with suppress(MemoryError):  # not `except`, within which all that was parsed would be kept
        objects = list(parse(_whole_text(source, settings), source))
        return lambda: encoded(objects, source)
    gc.collect()
    raise source.error(
        f"there is not enough memory to read it, since {file_format.upper()} is held whole; "
        "CSV, JSON Lines and Parquet are read piece by piece"
    )


def format_of(source: Source, settings: InputSettings) -> str:
    """Raises GraphtideError if it is none of ours, or unpacks to more than that format may."""
    if source.rows is not None:
        return "parquet"  # whose columns are Arrow's too
    file_format = settings.format or _by_content(source)
    source.check_growth(HELD if file_format in ("json", "gml", "graphml") else STREAMED)
    return file_format


def _by_content(source: Source) -> str:
    with source.open() as file:
        head = file.read(_HEAD_BYTES)
    if head.startswith(b"PAR1\x15"):
        return "parquet"
    opening = head[:OPENING_BYTES]
    text = head.decode(likely_encoding(opening, wide=b"\0" in opening) or "utf-8", "replace")
    # A crash or a rotation leaves a run of NULs in a log.
    text = re.sub("\0+", "\0", text.removeprefix("\ufeff").replace("\r", "\n"))
    if foreign := foreign_format(head, text):
        raise source.error(f"this is {foreign}")
    if len(re.findall(r"[\0-\x08\x0e-\x1a]", text)) > 3 + len(text) / 50:
        raise source.error("this is binary, such as Avro or Protobuf; --format overrides that")
    if re.match(r"\s*<(\?xml|!|graphml)", text):
        if "<graphml" not in text:
            raise source.error("this is XML or HTML, but not GraphML")
        return "graphml"
    text = re.sub(r"\A(\s*(//|```).*\n)+", "", text)  # JSON under these is still no table
    if _JSON_DOCUMENT.match(text):
        return "json"
    if any(re.match(r"""\s*\{\s*["']""", line) for line in text.strip().split("\n", 10)[:10]):
        return "jsonl"
    return "gml" if GML_GRAPH.search(text) else "csv"


def _whole_text(source: Source, settings: InputSettings) -> str:
    return b"".join(utf8_blocks(source, settings.encoding, None)).decode(errors="surrogateescape")
