"""What Avro and Protobuf cost to decode, against the same records in JSON."""

import json
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, HTTPServer
from io import BytesIO
from typing import Any, NamedTuple

import fastavro
from google.protobuf.message_factory import GetMessageClass

from benchmarks.harness import Row
from graphtide.stream.decoding import Decoder
from graphtide.stream.decoding.record_columns import RecordColumns
from graphtide.stream.registry import parser_for
from graphtide.stream.registry.proto_files import file_descriptor
from graphtide.stream.settings.input import InputSettings
from graphtide.stream.settings.limits import LimitSettings
from graphtide.stream.settings.registry import RegistrySettings

_START = 1_700_000_000
_NOW = 1_800_000_000_000_000
_EDGES = 10_000
_BATCH = 1_000
_AVRO_TYPES = {
    str: "string",
    int: "long",
    datetime: {"type": "long", "logicalType": "timestamp-millis"},
}
_PROTOBUF_TYPES = {str: "string", int: "int64", datetime: "google.protobuf.Timestamp"}

Document = dict[str, Any]


class InputRecord(NamedTuple):
    value: bytes
    offset: int
    topic: str = "edges"
    partition: int = 0
    timestamp: int = _START * 1_000


def rows(quick: bool) -> Iterator[Row]:
    for shape, document in {
        "four fields": _plain,
        "four fields with a logical time": _dated,
        "twenty fields": _wide,
        "twenty optional fields": _wide,
        "1,000 edges to a record": _batch,
    }.items():
        documents = [document(n) for n in range(_EDGES // (_BATCH if document is _batch else 1))]
        as_json = [json.dumps(each, default=datetime.isoformat).encode() for each in documents]
        for name, encode in {"Avro": _avro, "Protobuf": _protobuf}.items():
            schema, values = encode(documents, "optional" in shape)
            with _registry(schema) as url:
                works = _decoding(as_json, None), _decoding(values, url)
            plain, cost = _least_cpu(works, repeats=3 if quick else 30)
            detail = f"{cost:.2f} µs of CPU an edge, against {plain:.2f}"
            work = f"Decode {name} against JSON, {shape}"
            yield Row(work, cost / plain, "x", detail, at_most=3, published=False)


def _plain(number: int) -> Document:
    ends = {"source": f"user{number * 7919 % 100_000}", "target": f"item{number % 3_000}"}
    return ends | {"time": _START + number // 10, "weight": 1 + number % 5}


def _dated(number: int) -> Document:
    return _plain(number) | {"time": datetime.fromtimestamp(_START + number // 10, UTC)}


def _wide(number: int) -> Document:
    return _plain(number) | {f"field{n}": f"text{number}" if n % 2 else number for n in range(16)}


def _batch(number: int) -> Document:
    rows = [_plain(number * _BATCH + row) for row in range(_BATCH)]
    return {name: [row[name] for row in rows] for name in rows[0]}


def _avro_type(value: object) -> object:
    if isinstance(value, list):
        return {"type": "array", "items": _avro_type(value[0])}
    return _AVRO_TYPES[type(value)]


def _protobuf_type(value: object) -> str:
    if isinstance(value, list):
        return f"repeated {_protobuf_type(value[0])}"
    return _PROTOBUF_TYPES[type(value)]


def _avro(documents: list[Document], optional: bool) -> tuple[Document, list[bytes]]:
    kinds = {name: _avro_type(value) for name, value in documents[0].items()}
    fields = [
        {"name": n, "type": ["null", kind] if optional else kind} for n, kind in kinds.items()
    ]
    schema = {"type": "record", "name": "Edge", "fields": fields}
    parsed, values = fastavro.parse_schema(schema), []
    for document in documents:
        fastavro.schemaless_writer(stream := BytesIO(), parsed, document)
        values.append(b"\0\0\0\0\1" + stream.getvalue())
    return {"schema": json.dumps(schema)}, values


def _protobuf(documents: list[Document], optional: bool) -> tuple[Document, list[bytes]]:
    fields = "".join(
        f"{'optional' if optional else ''} {_protobuf_type(value)} {name} = {number};"
        for number, (name, value) in enumerate(documents[0].items(), 1)
    )
    text = f'syntax = "proto3"; import "google/protobuf/timestamp.proto"; message Edge {{{fields}}}'
    edge = GetMessageClass(file_descriptor(text, {}).message_types_by_name["Edge"])
    values = [b"\0\0\0\0\1\0" + edge(**document).SerializeToString() for document in documents]
    return {"schema": text, "schemaType": "PROTOBUF"}, values


@contextmanager
def _registry(schema: Document) -> Iterator[str]:
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            self.send_response(200)
            self.end_headers()
            self.wfile.write(json.dumps(schema).encode())

        def log_message(self, *_: object) -> None:
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def _decoding(values: list[bytes], url: str | None) -> Callable[[], object]:
    """Once the schema has been fetched."""
    records = RecordColumns.of([InputRecord(value, offset) for offset, value in enumerate(values)])
    decoder = Decoder(InputSettings(), LimitSettings(), parser_for(RegistrySettings(url=url)))
    assert len(decoder.decode(records, _NOW).edges["default"]) == _EDGES
    return lambda: decoder.decode(records, _NOW)


def _least_cpu(works: tuple[Callable[[], object], ...], repeats: int) -> list[float]:
    """Microseconds an edge. They take turns, so that a busy machine slows both alike."""
    least = [float("inf")] * len(works)
    for _ in range(repeats):
        for place, work in enumerate(works):
            start = time.process_time()
            work()
            least[place] = min(least[place], time.process_time() - start)
    return [seconds / _EDGES * 1e6 for seconds in least]
