"""For each parser of ours: inputs to start from, and what must hold whatever the bytes.

A parser may refuse its input with its own kind of error. Any other exception is a finding.
"""

import json
import struct
import tempfile
import zlib
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
from kafka import TopicPartition
from kafka.errors import CorruptRecordError
from kafka.record import MemoryRecords
from kafka.record.default_records import DefaultRecordBatchBuilder
from kafka.record.legacy_records import LegacyRecordBatchBuilder
from kafka.record.util import calc_crc32c

from graphtide.consumers.service.ingest.walking import compiled_walk
from graphtide.stream import journal
from graphtide.stream.checkpoints import format as checkpoints
from graphtide.stream.decoding.codes import RefusalError
from graphtide.stream.decoding.times import Times
from graphtide.stream.edges import EDGE_COLUMNS, KEPT, kept_of
from graphtide.stream.errors import GraphtideError
from graphtide.stream.log.kafka.batches import FetchedBatches
from graphtide.stream.log.pieces import records_in
from graphtide.stream.log.walk import walk
from graphtide.stream.settings.input import InputSettings
from tests.support.decoding import decode, read, rejected, rows


class Target(NamedTuple):
    check: Callable[[bytes], None]
    seeds: Callable[[], list[bytes]]


def chosen(options, data):
    """The first byte chooses the settings, so that the fuzzer varies those too."""
    return options[data[0] % len(options) if data else 0], data[1:]


def with_each(options, seeds):
    return [bytes([number]) + seed for number in range(len(options)) for seed in seeds]


def without_kept(table):
    return table.drop_columns([KEPT + name for name in kept_of(table)])


def assert_publishable(chunks):
    for chunk in chunks:
        for graph, table in chunk.edges.items():
            assert graph
            assert without_kept(table).schema == EDGE_COLUMNS
            assert not any(column.null_count for column in without_kept(table).columns)
            table.validate(full=True)
    for source, target, time, weight in rows(chunks, "source", "target", "time", "weight"):
        assert source.strip(" \t\r\n")
        assert target.strip(" \t\r\n")
        assert time >= 0
        assert 0 <= weight <= 1e50
    for rejection in rejected(chunks):
        assert json.loads(rejection.model_dump_json())["reason"]


def check_batches(data):
    """The length and checksum are put right, or hardly any input would get past them."""
    if len(data) < 61:
        return
    data = data[:8] + struct.pack(">i", len(data) - 12) + data[12:]
    if data[16] >= 2:
        data = data[:17] + struct.pack(">I", calc_crc32c(data[21:])) + data[21:]
    else:
        data = data[:12] + struct.pack(">I", zlib.crc32(data[16:])) + data[16:]
    records = walked(data, walk)
    assert walked(data, compiled_walk) == records
    for record in records or ():
        assert record.offset >= 0
        assert len(record.value or b"") <= 1 << 20


def walked(data, walk):
    options = {"unfinished": {}, "longest": 1 << 20, "walk": walk}
    fetch = FetchedBatches(0, TopicPartition("t", 0), MemoryRecords(data), **options)
    with suppress(CorruptRecordError, GraphtideError):
        return records_in(fetch.take(), "t", 0)


def batch_seeds():
    builders = [DefaultRecordBatchBuilder(2, c, False, -1, -1, -1, 1 << 20) for c in range(5)]
    builders += [LegacyRecordBatchBuilder(magic, c, 1 << 20) for magic in (0, 1) for c in range(3)]
    for builder in builders:
        headers = [("h", b"v")] if isinstance(builder, DefaultRecordBatchBuilder) else None
        for offset, (key, value) in enumerate([(None, b'{"a": 1}' * 9), (b"key", None)]):
            builder.append(offset, 1_700_000_000_000, key, value, headers)
    return [bytes(builder.build()) for builder in builders]


MAPPINGS = [
    {},
    {"source": "a.0.ip", "target": "b", "time": "at", "weight": "n", "decimal": ","},
    {"source": ["a.ip", "src"], "target": ["c", "dst"], "split": ";,", "remove_when": {"op": "d"}},
    {"edges": [{"target": "b", "where": {"kind": "flow"}}, {"target": "c"}], "source": "n"},
    {"columns": "src,dst,ts", "unless": {"dst": ["-", 7]}},
    {"each": "a", "source": "ip", "target": "ip", "weight_factor": "n", "strip_port": True},
    {"source": "b", "target": "a.ip", "where": {"a.ip": "x"}, "remove_when": {"a.n": 1}},
    {"keep": ["a", "a.ip", "n", "op"], "split": ";"},
]


def check_records(data):
    settings, data = chosen(MAPPINGS, data)
    values = [value or None for value in data.split(b"\n")[:8]]
    # So many of one shape are parsed into a type, which the next records may or may not fit.
    together = decode(*values[:1] * 16, *values, **settings)
    assert_publishable([together])
    alone = [decode(value, **settings) for value in values]
    alone = alone[:1] * 16 + alone
    parts = "graph", "source", "target", "time", "weight", "remove"
    parts += tuple(KEPT + name for name in settings.get("keep", ()))
    assert Counter(rows(together, *parts)) == Counter(rows(alone, *parts))
    assert [r.code for r in together.rejected] == [r.code for r in rejected(alone)]


def record_seeds():
    records = [
        b'{"source":"a","target":7,"time":1700000000.5,"weight":"1,5","graph":"g","op":"add"}',
        b'{"src":["a","b"],"dst":"x;y","ts":["2025-03-04T14:30:00Z",null],"weight":[1,NaN]}',
        b'{"a":[{"ip":"x"}],"b":["y"],"c":"z, -","at":"4 Mar 2025","n":3,"kind":"flow","op":"d"}',
        b'{"op":"flush","graph":"g"}\n\0\0\0\0\1{"graphtide":1,"source":1,"target":2,"time_us":5}',
        b'{"a":{"ip":"x","n":1},"b":"y","c":2}\n{"b":null,"a":{"n":{},"ip":["z"]},"c":2}',
        b'a "b c" 1700000000\nsrc,dst,ts',
    ]
    return with_each(MAPPINGS, records)


CLOCKS = [
    InputSettings(),
    InputSettings(date_order="mdy", timezone="America/New_York", decimal=","),
    InputSettings(time_format="excel"),
    InputSettings(time_format="ms"),
    InputSettings(time_format="%Y-%m-%d %H:%M:%S %Z", timezone="America/New_York"),
    InputSettings(time_format="%d/%m/%Y %H:%M %z"),
]


def check_times(data):
    """The shortcut for a whole column must agree with the rule for one value."""
    settings, data = chosen(CLOCKS, data)
    times, texts = Times(settings), data.decode(errors="replace").split("\n")[:8]
    columns = [texts]
    with suppress(ValueError, RecursionError):
        columns.append([json.loads(text) for text in texts])
    for values in columns:
        expected = []
        for value in values:
            try:
                expected.append(times.one(value))
            except RefusalError:
                expected.append(None)
        assert times.read(values, {}).to_pylist() == expected


def time_seeds():
    times = [
        b"1700000000\n1700000000500\n1700000000500000000",
        b"1700000000.25\n45720.5\n1e9",
        b"2025-03-04T14:30:00Z\n2025-03-04T14:30:00.123456789+01:00",
        b"2025-03-04 14:30:00\nTue, Mar 4th, 2025 2:30 PM GMT\n04/03/2025 14:30 +0100",
    ]
    return with_each(CLOCKS, times)


def check_file(data, settings):
    with tempfile.TemporaryDirectory() as folder, suppress(GraphtideError):
        path = Path(folder, "input")
        path.write_bytes(data)
        assert_publishable(read(path, **settings))


DIALECTS = [
    {},
    {"format": "csv", "source": "2", "target": "1", "time": ""},
    {"format": "csv", "columns": "source,target,weight", "delimiter": ";"},
    {"edges": [{"split": ","}, {"where": {"weight": 2}, "remove_when": {"source": "a"}}]},
]


def check_delimited(data):
    settings, data = chosen(DIALECTS, data)
    check_file(data, settings)


def delimited_seeds():
    files = [
        b'Title\nsource,target,time,weight\na,"b,\nc",2025-03-04 14:30,2\r\n#d,e,1700000000,\n',
        b"sep=;\nfrom;to;date;time;weight\na;b;13/04/2025;14:30;1.234,5\n",
        b"% sym\n1 2 3 1700000000\n2\t3 1 1700000001\n",
        b"%%MatrixMarket matrix coordinate real symmetric\n2 2 1\n1 2 0.5\n",
        b"#set_separator\t,\n#fields\tts\tsrc\tdst\n#types\ttime\taddr\tset[addr]\n1.7e9\ta\tb,c\n",
        b"#Fields: date time src dst\n2025-03-04 14:30:00 a -\n",
        b'1 2 [04/Mar/2025:14:30:00 -0700] "GET /\\"a\\" HTTP/1.1"  200\n',
        "src\tdst\né\tb\n".encode("utf-16"),
    ]
    return with_each(DIALECTS, files)


def gml_seeds():
    nodes = b'node [ id 1 label "a&amp;b" ] node [ id 2 label "c" x -1.5E3 ]'
    edge = b"edge [ source 1 target 2 weight 2.5 time 1700000000 more [ y NAN ] ]"
    return [b'Creator "x"\n# note\ngraph [\n directed 0 ' + nodes + b"\n" + edge + b"\n]\n"]


def check_journal(data):
    with suppress(GraphtideError):
        entry = journal.decode(data)
        if isinstance(entry, journal.Edges):
            assert without_kept(entry.table).schema == EDGE_COLUMNS
            entry.table.validate(full=True)


def journal_seeds():
    edges = decode({"source": ["a", "b"] * 20, "target": "c"}).edges["default"]
    entries = [
        journal.Edges(graph="g", partition=0, wall=5, table=edges),
        journal.Progress(wall=5, ends={0: 1}, reached={0: {"position": 1}}, flush=["g"]),
        journal.Configure(settings={"graph": {"step": "1m"}}),
        journal.Watch(graph="g", watched=True, nodes=[{"node": "a"}]),
        journal.Reset(),
    ]
    return [value for entry in entries for value in journal.encode(entry)]


def check_checkpoints(data):
    """Sealed anew, as for batches. The fuzzer's bytes also stand for JSON, a NUL and arrays."""
    description, _, arrays = data.partition(b"\0")
    body = struct.pack(">HQ", checkpoints.FORMAT, len(description)) + description + arrays
    for saved in (
        data,
        *(b"GTCP" + struct.pack(">I", zlib.crc32(b)) + b for b in (body, data[8:])),
    ):
        with suppress(checkpoints.DamagedCheckpointError, checkpoints.NewerCheckpointError):
            assert isinstance(checkpoints.load(saved), dict)


def checkpoint_seeds():
    ids = np.array(["a", "é"], object)
    saved = checkpoints.dump({"ids": ids, "steps": [np.eye(3), {"n": np.arange(40)}, 7]})
    end = 18 + struct.unpack_from(">Q", saved, 10)[0]
    packed = checkpoints.dump({"long": "a" * 70_000, "ids": ids})
    return [saved, packed, saved[18:end] + b"\0" + saved[end:]]


TARGETS = {
    "batches": Target(check_batches, batch_seeds),
    "records": Target(check_records, record_seeds),
    "times": Target(check_times, time_seeds),
    "delimited": Target(check_delimited, delimited_seeds),
    "gml": Target(lambda data: check_file(data, {"format": "gml"}), gml_seeds),
    "journal": Target(check_journal, journal_seeds),
    "checkpoints": Target(check_checkpoints, checkpoint_seeds),
}
