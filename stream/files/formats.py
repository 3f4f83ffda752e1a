"""A file's format, told by its content, and the reader for each."""

import re
from collections.abc import Iterable, Iterator

from graphtide.stream.decoding.fields import Fields
from graphtide.stream.decoding.gathering import Gatherer
from graphtide.stream.files.delimited import delimited_rows
from graphtide.stream.files.encoding import utf8_blocks, wide_encoding
from graphtide.stream.files.graphs import GML_GRAPH, gml_edges, graphml_edges
from graphtide.stream.files.growth import HELD, STREAMED
from graphtide.stream.files.objects import encoded, json_objects, object_rows
from graphtide.stream.files.rows import Rows
from graphtide.stream.files.source import Source
from graphtide.stream.settings.input import InputSettings
from graphtide.stream.settings.limits import LimitSettings

_HEAD_BYTES = 65_536
_UNREADABLE = {
    rb"Obj\x01": "this is Avro; convert it to Parquet or JSON Lines",
    rb"\xd0\xcf\x11\xe0": "this is a spreadsheet; save it as CSV",
    rb"ARROW1": "this is Arrow or Feather; convert it to Parquet",
    rb".{257}ustar[ \0]": "this is a tar archive; unpack the file with the edges",
}
_JSON_DOCUMENT = re.compile(
    r"""\s*(\[\s*[{\[\]]  # an array
    | \{\s*\n  # an object over several lines
    | \{(?=.*"(edges|links)"\s*:\s*\[\s*\{)  # the node-link form
    | \{(?=.*"nodes"\s*:\s*\[\s*\{)[^\n]*\Z)  # the same, with its edges beyond the head""",
    re.VERBOSE,
)


def read_rows(
    source: Source,
    fields: Fields,
    own_fields: Fields,
    settings: InputSettings,
    limits: LimitSettings,
) -> Iterator[Rows]:
    blocks: Iterable[list[bytes]]
    file_format = settings.format or _format_of(source)
    source.check_growth(HELD if file_format in ("json", "gml", "graphml") else STREAMED)
    match file_format:
        case "csv":
            return delimited_rows(source, fields, settings, limits)
        case "parquet":
            from graphtide.stream.files.parquet import parquet_rows  # slow to load

            return parquet_rows(source, fields)
        case "jsonl":
            texts = utf8_blocks(source, settings.encoding, limits.record_bytes)
            blocks = (text[:-1].split(b"\n") for text in texts)
        case "json":
            blocks = encoded(json_objects(_whole_text(source, settings), source), source)
        case "gml":
            blocks = encoded(gml_edges(_whole_text(source, settings), source), source)
        case _:
            blocks = encoded(graphml_edges(source), source)
    return object_rows(blocks, Gatherer(fields, own_fields, limits), fields, source)


def _format_of(source: Source) -> str:
    with source.open() as file:
        head = file.read(_HEAD_BYTES)
    if head.startswith(b"PAR1\x15"):
        return "parquet"
    for magic, advice in _UNREADABLE.items():
        if re.match(magic, head, re.DOTALL):
            raise source.error(advice)
    text = head.decode(wide_encoding(head) or "utf-8-sig", "replace").replace("\r", "\n")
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
