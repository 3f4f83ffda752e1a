"""The entries of the journal. A tracker's state is a pure function of those in its partition."""

import json
import struct
import zlib
from collections.abc import Iterator
from typing import Annotated, Any, Literal

import pyarrow as pa
from pydantic import BaseModel, Field, TypeAdapter

from graphtide.stream.edges import EDGE_COLUMNS, KEPT
from graphtide.stream.errors import GraphtideError

FORMAT = 4  # 2 added the column `dated`; 3 NewInput, Mark and Mute; 4 Forget and kept columns

END_OF_TIME = 2**62  # the wall clock of a replay, which has none

_HEADER = struct.Struct(">BI")  # the format, then the length of the JSON; Arrow columns follow
_ENTRY_BYTES = 900_000  # under Kafka's default record size
_USUAL_COMPRESSION = 2  # a low guess, so that few entries are encoded twice
_LZ4 = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
_ONE_THREAD = pa.ipc.IpcReadOptions(use_threads=False)  # a pool costs more than it saves here


class Edges(BaseModel):
    """Edges of one graph from one input partition, in the order read."""

    type: Literal["edges"] = "edges"
    graph: str
    partition: int
    wall: int | None = None  # when they were read; None if every time is to be believed
    table: Any = Field(default=None, exclude=True)  # a pyarrow Table of EDGE_COLUMNS, and any kept


class Reached(BaseModel):
    """How far ingest has come in one input partition."""

    position: int  # the next offset to read
    time: int | None = None  # of the last edge read, if any was since the last Progress


class Progress(BaseModel):
    """Ends each ingest transaction, on every journal partition. It alone moves time.

    `ends` is asked of the broker after the records were read and covers every input partition,
    whoever owns it. That is how a tracker knows of a backlog that nobody has read yet.
    """

    type: Literal["progress"] = "progress"
    wall: int  # microseconds
    ends: dict[int, int]  # as a read_committed consumer sees them
    reached: dict[int, Reached]  # the writer's own partitions
    flush: list[str] = Field(default_factory=list)  # graphs to flush once `ends` have been read
    outage: int = 0  # for how long the writer could not write before this, if that was long


class Configure(BaseModel):
    """The settings in force from here on."""

    type: Literal["configure"] = "configure"
    settings: dict[str, Any]


class Watch(BaseModel):
    """A change to one graph's watch list, on top of the list in the settings."""

    type: Literal["watch"] = "watch"
    graph: str
    watched: bool  # False takes them off the list
    nodes: list[dict[str, Any]] = Field(default_factory=list)
    pairs: list[dict[str, Any]] = Field(default_factory=list)


class Reset(BaseModel):
    """Forget one graph, or with None all of them."""

    type: Literal["reset"] = "reset"
    graph: str | None = None


class NewInput(BaseModel):
    """The input is another topic from here on. Open steps close, and its offsets are forgotten."""

    type: Literal["new_input"] = "new_input"


class Signature(BaseModel):
    """Who did something, when and why."""

    at: int  # microseconds
    by: str | None = None
    note: str | None = None


class Mark(BaseModel):
    """An incident is acknowledged or expected, or with no signature, no longer is."""

    type: Literal["mark"] = "mark"
    graph: str
    incident: str
    label: Literal["acknowledged", "expected"]
    signature: Signature | None


class Mute(BaseModel):
    """Hear nothing of the nodes that match, for steps that start before `until`."""

    type: Literal["mute"] = "mute"
    graph: str
    pattern: str
    until: int | None  # None ends the mute
    since: int = 0  # steps that had closed by then are heard, as when the input is read again
    signature: Signature


class Forget(BaseModel):
    """Erase the nodes with this id from all that the graph holds."""

    type: Literal["forget"] = "forget"
    graph: str
    node: str


Change = Watch | Reset | Mark | Mute | Forget  # what a person asks for
Entry = Edges | Progress | Configure | NewInput | Change

_ENTRY: TypeAdapter[Entry] = TypeAdapter(Annotated[Entry, Field(discriminator="type")])


def partition_of(graph: str, partitions: int) -> int:
    """The journal partition that holds the graph."""
    return zlib.crc32(graph.encode()) % partitions


def encode(entry: Entry) -> Iterator[bytes]:
    """The entry as record values: one, or several where its edges do not fit in one."""
    description = entry.model_dump_json().encode()
    header = _HEADER.pack(FORMAT, len(description)) + description
    if isinstance(entry, Edges):
        yield from (header + columns for columns in _encode_columns(entry.table))
    else:
        yield header


def is_of_earlier_release(value: bytes) -> bool:
    return value[0] < FORMAT


def decode(value: bytes) -> Entry:
    """Raises GraphtideError if graphtide did not write it, or a later version did."""
    try:
        version, length = _HEADER.unpack_from(value)
        if version > FORMAT:
            raise GraphtideError(f"the journal has format {version}, which needs a newer graphtide")
        body = _HEADER.size + length
        entry = _ENTRY.validate_python(json.loads(value[_HEADER.size : body]))
        if isinstance(entry, Edges):
            entry.table = _decode_columns(pa.py_buffer(value)[body:], version)
    except (struct.error, ValueError, RecursionError, OSError, pa.ArrowException) as error:
        cause = " ".join(str(error).split())
        raise GraphtideError(f"it is no entry of graphtide's journal: {cause:.200}") from None
    return entry


def _decode_columns(buffer: pa.Buffer, version: int) -> pa.Table:
    reader = pa.ipc.open_stream(buffer, options=_ONE_THREAD)
    is_dated = version > 1
    names = dict.fromkeys(reader.schema.names[len(EDGE_COLUMNS) :])
    kept = [pa.field(name, pa.string()) for name in names if name.startswith(KEPT)]
    if list(reader.schema) != list(EDGE_COLUMNS)[: None if is_dated else -1] + kept:
        raise ValueError("its columns are not those of edges")
    table = reader.read_all()
    table.validate(full=True)  # Arrow trusts the offsets of texts, and would read beyond them
    return table if is_dated else table.append_column("dated", pa.repeat(True, len(table)))


def _encode_columns(table: pa.Table) -> Iterator[bytes]:
    size = table.nbytes // _USUAL_COMPRESSION
    if size <= _ENTRY_BYTES or len(table) == 1:
        sink = pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, table.schema, options=_LZ4) as writer:
            writer.write_table(table.combine_chunks())
        columns = sink.getvalue()
        size = columns.size
        if size <= _ENTRY_BYTES or len(table) == 1:
            yield columns.to_pybytes()
            return
    rows = -(-len(table) // (size // _ENTRY_BYTES + 1))
    for start in range(0, len(table), rows):
        yield from _encode_columns(table.slice(start, rows))
