"""Records in, plain rows out."""

import json
from typing import NamedTuple

from graphtide.stream.decoding import Decoder
from graphtide.stream.edges import kept_of
from graphtide.stream.files import read_edges
from graphtide.stream.settings.input import InputSettings
from graphtide.stream.settings.limits import LimitSettings

KAFKA_TIME = 1_750_000_000_000_000
NOW = 1_800_000_000_000_000


class Record(NamedTuple):
    value: bytes | None
    offset: int = 0
    timestamp: int | None = KAFKA_TIME // 1_000
    topic: str = "edges"
    partition: int = 3


def as_bytes(value):
    return value if value is None or isinstance(value, bytes) else json.dumps(value).encode()


def decode(*values, limits=None, **settings):
    records = [Record(as_bytes(value), offset) for offset, value in enumerate(values)]
    return Decoder(InputSettings(**settings), limits or LimitSettings()).decode(records, NOW)


def read(path, limits=None, **settings):
    return list(read_edges(path, InputSettings(**settings), limits or LimitSettings(), now=NOW))


def rows(decoded, *columns):
    """Tuples of these columns, among which may be "graph", from one Decoded or a list of them."""
    return [
        tuple((row | {"graph": graph})[name] for name in columns or ("source", "target"))
        for chunk in (decoded if isinstance(decoded, list) else [decoded])
        for graph, table in chunk.edges.items()
        for row in table.to_pylist()
    ]


def rejected(chunks):
    return [each for chunk in chunks for each in chunk.rejected]


def kept(decoded, name):
    chunks = decoded if isinstance(decoded, list) else [decoded]
    tables = (table for chunk in chunks for table in chunk.edges.values())
    return [text for table in tables for text in kept_of(table)[name].to_pylist()]
